# One build for `cmake --install` and, through scikit-build-core, for `pip install .`.
cmake_minimum_required(VERSION 3.18)
project(gr-otfs LANGUAGES CXX)

option(OTFS_WERROR "Treat compiler warnings as errors" OFF)
option(OTFS_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

include(cmake/python.cmake)
find_package(Threads REQUIRED)

set(PACKAGE_DIR "${OTFS_PYTHON_DIR}/gnuradio/otfs")
file(GLOB_RECURSE KERNEL_SOURCES CONFIGURE_DEPENDS lib/*.cc python/otfs/bindings/*.cc)

function(add_kernels name)
    pybind11_add_module(${name} NO_EXTRAS ${KERNEL_SOURCES})
    target_include_directories(${name} PRIVATE include lib)
    target_compile_definitions(${name} PRIVATE OTFS_MODULE=${name})
    target_compile_options(${name} PRIVATE -Wall -Wextra -ffp-contract=fast -fno-math-errno ${ARGN})
    target_link_libraries(${name} PRIVATE Threads::Threads)
    if(OTFS_WERROR)
        target_compile_options(${name} PRIVATE -Werror)
    endif()
    if(OTFS_SANITIZE)
        set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
        target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1)
        target_link_options(${name} PRIVATE ${sanitizers})
    endif()
    install(TARGETS ${name} LIBRARY DESTINATION "${PACKAGE_DIR}/bindings")
endfunction()

add_kernels(_portable)
option(OTFS_AVX2 "Build the kernels a second time, for CPUs with AVX2" ON)
if(OTFS_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
    add_kernels(_avx2 -mavx2 -mfma)
endif()

# No gnuradio/__init__.py is installed: it would hide GNU Radio itself.
install(DIRECTORY python/otfs/ DESTINATION "${PACKAGE_DIR}"
        FILES_MATCHING PATTERN "*.py" PATTERN "*.json" PATTERN "*.toml" PATTERN "*.txt" PATTERN "py.typed"
        PATTERN "__pycache__" EXCLUDE)
include(cmake/install.cmake)
