"""A Spack recipe for dibit. UNTESTED: it has not been run under Spack.

Copy it to packages/dibit/package.py in a Spack repository,
then run `spack dev-build dibit@1.1.0` in a checkout.
"""

from spack.package import CMakePackage, depends_on, version  # type: ignore[import-not-found]


class Dibit(CMakePackage):  # type: ignore[misc, unused-ignore]
    """Distributed near-neighbour indexer and join engine."""

    manual_download = True

    version("1.1.0")

    depends_on("c", type="build")
    depends_on("cmake@3.20:", type="build")
    depends_on("pkgconfig", type="build")
    depends_on("random123", type="build")
    depends_on("xxhash@0.8:", type="build")
    depends_on("openmpi@4.1:")
    depends_on("netlib-scalapack")
    depends_on("openblas")
    depends_on("protobuf-c@1.4:")
    depends_on("hdf5~mpi")
    depends_on("zlib-api")
    depends_on("zstd")
    depends_on("minizip")
    depends_on("cjson")

    def cmake_args(self) -> list[str]:
        return [self.define("DIBIT_TESTS", False)]
