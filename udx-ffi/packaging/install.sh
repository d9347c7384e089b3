# The work of `make install` and `make uninstall`, which run it in udx-ffi with their variables.
set -eu

fail() {
    echo "error: $*" >&2
    exit 1
}

require_absolute() {
    case $2 in /*) ;; *) fail "$1 is \"$2\", not an absolute path" ;; esac
}

from_caller() {
    case $1 in /* | '') printf '%s\n' "$1" ;; *) printf '%s\n' "$CALLED_FROM/$1" ;; esac
}

require_absolute PREFIX "$PREFIX"
require_absolute LIBDIR "$LIBDIR"
require_absolute INCLUDEDIR "$INCLUDEDIR"
stage=$(from_caller "${DESTDIR:-}")
lib=$stage$LIBDIR include=$stage$INCLUDEDIR
version=$(sed -n 's/^version = "\(.*\)"/\1/p' ../Cargo.toml)

# `shared` is the name that the linker looks for, `soname` the one that a program then loads, and
# `system_libs` what the static library needs.
shared=libudx_ffi.so soname=libudx_ffi.so.0 system_libs='-lpthread -ldl -lm' rpath=
case ${RUST_TARGET:-$(uname -s)} in
*-apple-* | Darwin)
    shared=libudx_ffi.dylib soname=libudx_ffi.0.dylib
    system_libs='-framework SystemConfiguration -framework CoreFoundation -liconv'
    # Only the watcher needs the frameworks, and on iOS it does without.
    case ${RUST_TARGET:-} in *-apple-ios*) system_libs=-liconv ;; esac
    rpath=' -Wl,-rpath,${libdir}'
    ;;
*-android*)
    soname=$shared system_libs='-llog -ldl -lm'
    ;;
*-windows-* | MINGW* | MSYS* | CYGWIN*)
    fail "there is no install for Windows: docs/c-api.md says which of cargo's files to take"
    ;;
esac

# Prints text so that it stands for itself in the replacement of a sed command.
literal() {
    printf '%s\n' "$1" | sed 's/[\\|&]/\\&/g'
}

# Fills in a template, and puts it in a folder under the libraries'.
fill() {
    install -d "$lib/$1"
    sed -e "s|@PREFIX@|$(literal "$PREFIX")|" -e "s|@LIBDIR@|$(literal "$LIBDIR")|" \
        -e "s|@INCLUDEDIR@|$(literal "$INCLUDEDIR")|" -e "s|@VERSION@|$version|" \
        -e "s|@SONAME@|$soname|" -e "s|@RPATH@|$rpath|" -e "s|@SYSTEM_LIBS@|$system_libs|" \
        "packaging/$2.in" >"$lib/$1/$2"
    chmod 644 "$lib/$1/$2"
}

install_all() {
    built=$(from_caller "$1")
    # A path from this folder works too.
    [ -f "$built/libudx_ffi.a" ] || [ ! -f "$1/libudx_ffi.a" ] || built=$1
    [ -f "$built/libudx_ffi.a" ] || fail "BUILT is \"$1\", and there is no $built/libudx_ffi.a"

    install -d "$include" "$lib"
    install -m 644 include/udx.h "$include"
    install -m 644 "$built/libudx_ffi.a" "$lib"
    if [ -f "$built/$shared" ]; then
        install -m 755 "$built/$shared" "$lib/$soname"
        [ "$shared" = "$soname" ] || ln -sf "$soname" "$lib/$shared"
    else
        echo "there is no $shared, as is usual with musl: installing the static library alone"
        rm -f "$lib/$shared" "$lib/$soname"
    fi
    fill pkgconfig udx-ffi.pc
    fill pkgconfig udx-ffi-static.pc
    fill cmake/udx-ffi udx-ffi-config.cmake
    fill cmake/udx-ffi udx-ffi-config-version.cmake
}

uninstall_all() {
    rm -f "$include/udx.h" "$lib/libudx_ffi.a" "$lib/$shared" "$lib/$soname" \
        "$lib/pkgconfig/udx-ffi.pc" "$lib/pkgconfig/udx-ffi-static.pc"
    rm -rf "$lib/cmake/udx-ffi"
}

case $1 in
install) install_all "$2" ;;
uninstall) uninstall_all ;;
esac
