# A project of its own, built against an installed dibit:
#   cmake -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build
cmake_minimum_required(VERSION 3.20)
project(neighbors LANGUAGES C)

find_package(dibit 1.0 REQUIRED)
add_executable(neighbors neighbors.c)
target_link_libraries(neighbors PRIVATE dibit::dibit m)
