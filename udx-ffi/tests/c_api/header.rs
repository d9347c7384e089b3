//! The header agrees with the library, and the tests cover both.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::process::Command;

use crate::toolchain::{Program, STRICT, library_folder, run, source, symbols};

struct Function {
    result: String,
    name: String,
    parameters: Vec<String>,
}

fn declared_functions() -> Vec<Function> {
    let header = fs::read_to_string(source("include/udx.h")).unwrap();
    let (_, functions) = header.split_once("extern \"C\" {").unwrap();
    let code: String = functions.lines().filter(|line| !line.starts_with(['/', '#'])).collect();
    let parse = |declaration: &str| {
        let (head, parameters) = declaration.split_once('(')?;
        let (result, name) = head.split_at(head.rfind("udx_")?);
        let parameters = parameters.split(',').map(|text| text.trim().into()).collect();
        Some(Function { result: result.trim().into(), name: name.into(), parameters })
    };
    code.split(");").filter_map(parse).collect()
}

fn exported_names() -> BTreeSet<String> {
    let library = library_folder().join("libudx_ffi.so");
    symbols(&library, &["--dynamic", "--defined-only"]).into_iter().collect()
}

#[test]
fn is_what_cbindgen_makes() {
    let config = cbindgen::Config::from_file(source("cbindgen.toml")).unwrap();
    let mut builder = cbindgen::Builder::new().with_config(config);
    for module in ["codes", "flags", "types", "api/mod"] {
        builder = builder.with_src(source(&format!("src/{module}.rs")));
    }
    let mut fresh = Vec::new();
    builder.generate().unwrap().write(&mut fresh);
    if std::env::var_os("UPDATE_HEADER").is_some() {
        fs::write(source("include/udx.h"), &fresh).unwrap();
    }
    assert!(
        fs::read(source("include/udx.h")).unwrap() == fresh,
        "udx.h is stale. Run: make -C udx-ffi header"
    );
}

#[test]
fn compiles_alone_as_c_and_as_cpp() {
    for (compiler, language, standard) in [
        ("cc", "c", "-std=c99"),
        ("cc", "c", "-std=c17"),
        ("c++", "c++", "-std=c++11"),
        ("c++", "c++", "-std=c++20"),
    ] {
        let flags = ["-fsyntax-only", "-x", language, standard];
        run(Command::new(compiler).args(STRICT).args(flags).arg(source("include/udx.h")));
    }
}

#[test]
fn declares_exactly_what_the_library_exports() {
    let declared: BTreeSet<_> = declared_functions().into_iter().map(|it| it.name).collect();
    assert_eq!(declared, exported_names());
}

/// Every function in these files is run, since one that is not would be an unused-function error.
#[test]
fn every_exported_function_is_called_by_a_c_test() {
    let folder = tempfile::tempdir().unwrap();
    let (object, mut uncalled) = (folder.path().join("test.o"), exported_names());
    assert!(uncalled.contains("udx_new"));
    for file in fs::read_dir(source("tests/c")).unwrap().map(|entry| entry.unwrap().path()) {
        // The watcher's test needs root, so it does not count.
        if file.extension().is_some_and(|it| it == "c") && !file.ends_with("watcher.c") {
            let mut cc = Command::new("cc");
            run(cc.args(["-c", "-I"]).args([&source("include"), &file]).arg("-o").arg(&object));
            for called in symbols(&object, &["--undefined-only"]) {
                uncalled.remove(&called);
            }
        }
    }
    assert_eq!(uncalled, BTreeSet::new());
}

#[test]
fn every_function_refuses_a_null_handle() {
    const HANDLES: [&str; 9] = [
        "udx_t",
        "udx_socket_t",
        "udx_stream_t",
        "udx_channel_t",
        "udx_listener_t",
        "udx_dial_t",
        "udx_watcher_t",
        "udx_lookup_t",
        "udx_bytes_t",
    ];
    let is_handle =
        |text: &str| !text.contains("**") && text.split(' ').any(|word| HANDLES.contains(&word));
    let mut calls = String::new();
    for Function { result, name, parameters } in declared_functions() {
        if !is_handle(&parameters[0]) {
            continue;
        }
        // The other pointers are valid, so that a handle is what is refused.
        let argument = |parameter: &String| match parameter {
            text if text.contains("struct sockaddr *") => "(struct sockaddr *)&addr",
            text if text.starts_with("socklen_t") => "sizeof addr",
            text if is_handle(text) || text.contains("options") => "NULL",
            text if text.contains('*') => "(void *)scratch",
            _ => "0",
        };
        let others: String = parameters[1..].iter().flat_map(|it| [", ", argument(it)]).collect();
        let call = format!("{name}(NULL{others})");
        match &*result {
            "void" => writeln!(calls, "{call};"),
            "void *" => writeln!(calls, "CHECK({call} == NULL);"),
            _ => writeln!(calls, "*scratch = 8; FAILS({call}, UDX_EINVAL, \"_t is NULL\");"),
        }
        .unwrap();
    }
    assert!(calls.contains("udx_stream_read(NULL"));

    let folder = tempfile::tempdir().unwrap();
    let (file, shared) = (folder.path().join("null.c"), source("tests/c/check.h"));
    let locals = "size_t scratch[64] = {0}; struct sockaddr_in addr = {.sin_family = AF_INET};";
    fs::write(&file, format!("#include {shared:?}\nint main(void) {{ {locals}\n{calls}}}\n"))
        .unwrap();
    run(&mut Program::compile(&file).command());
}
