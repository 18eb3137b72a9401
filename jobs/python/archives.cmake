# pyproject.toml has CMake read this first. Under pip there is no `./run` to download the libraries that read
# Parquet and Arrow files.
if(NOT DIBIT_ARROW_ARCHIVES)
  set(archives ${PROJECT_BINARY_DIR}/archives)
  execute_process(COMMAND ${PROJECT_SOURCE_DIR}/src/formats/read/arrow/fetch.sh ${archives} ${Python_EXECUTABLE}
                  RESULT_VARIABLE failure)
  if(failure)
    message(WARNING "The libraries for Parquet and Arrow files could not be downloaded, so they are left out")
  else()
    set(DIBIT_ARROW_ARCHIVES ${archives} CACHE PATH "Downloaded for pip's build" FORCE)
  endif()
endif()
