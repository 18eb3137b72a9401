# What `cmake --install` and CPack deliver.
include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/dibit)
set(data_folder ${CMAKE_INSTALL_DATADIR}/dibit)

# Libraries that came from modules are then found without the modules.
set_target_properties(dibit_shared dibit_program PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS dibit_program)
install(TARGETS dibit_shared EXPORT dibit)
install(FILES ${PROJECT_SOURCE_DIR}/mpi/include/dibit.h TYPE INCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/proto DESTINATION ${data_folder} FILES_MATCHING PATTERN *.proto)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/slurm DESTINATION ${data_folder} USE_SOURCE_PERMISSIONS OPTIONAL)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC PATTERN __pycache__ EXCLUDE)
# The manual links to the schemas beside it.
install(DIRECTORY ${PROJECT_SOURCE_DIR}/proto TYPE DOC FILES_MATCHING PATTERN *.proto)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC OPTIONAL)
install(FILES completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME dibit)

add_subdirectory(../python ../python)

configure_file(dibit.1.in dibit.1 @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/dibit.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)

# Paths are relative to the file itself, so that the prefix can be chosen at install time.
file(RELATIVE_PATH libdir_to_includedir ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(dibit.pc.in dibit.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/dibit.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

write_basic_package_version_file(dibit-config-version.cmake COMPATIBILITY SameMajorVersion)
install(EXPORT dibit NAMESPACE dibit:: FILE dibit-targets.cmake DESTINATION ${package_folder})
install(FILES dibit-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/dibit-config-version.cmake
        DESTINATION ${package_folder})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The dibit project")
set(CPACK_PACKAGE_VENDOR "The dibit project")
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
  "Finds near neighbours among vectors on an MPI cluster: the program, the C library and its header.")
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS libopenmpi-dev)
set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_SOURCE_PACKAGE_FILE_NAME dibit-${PROJECT_VERSION})
string(REGEX REPLACE "[][+.*?^$()|]" "\\\\\\0" source_pattern "${PROJECT_SOURCE_DIR}")
set(CPACK_SOURCE_IGNORE_FILES "^${source_pattern}/(build[^/]*|\\.git)(/|$)" "/__pycache__/" "/\\.[a-z]+_cache/")
include(CPack)
