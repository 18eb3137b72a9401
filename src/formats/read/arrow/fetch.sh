#!/bin/sh
# Downloads the source archives that libraries.txt pins into FOLDER, with pip: fetch.sh FOLDER [PYTHON]
set -eu
[ $# -ge 1 ] || { echo "usage: $0 FOLDER [PYTHON]" >&2 && exit 2; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# pip asks an archive's build backend for its name and version, which nanoarrow's learns by compiling its whole
# Python package. This backend reads them from the archive's PKG-INFO, so nothing of the download is run.
mkdir "$work/scikit_build_core"
tee "$work/mesonpy.py" >"$work/scikit_build_core/build.py" <<'END'
import email, os, shutil
def prepare_metadata_for_build_wheel(folder, config_settings=None):
    name = "{Name}-{Version}.dist-info".format_map(email.message_from_binary_file(open("PKG-INFO", "rb")))
    os.mkdir(f"{folder}/{name}")
    shutil.copy("PKG-INFO", f"{folder}/{name}/METADATA")
    return name
END
PYTHONPATH=$work "${2:-python3}" -m pip download -q --no-deps --no-binary :all: --no-build-isolation \
    -r "$(dirname "$0")/libraries.txt" -d "$1"
