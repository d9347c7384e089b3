//! Gives the shared library the name that programs load it by. The ABI only grows, so the number
//! stays.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let target = |key| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    let name = if target("VENDOR") == "apple" {
        "-install_name,@rpath/libudx_ffi.0.dylib"
    } else if target("OS") == "android" {
        // An app's package holds only libraries whose names end in ".so".
        "-soname,libudx_ffi.so"
    } else if target("FAMILY") == "unix" {
        "-soname,libudx_ffi.so.0"
    } else {
        return;
    };
    println!("cargo::rustc-cdylib-link-arg=-Wl,{name}");
}
