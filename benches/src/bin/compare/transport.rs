//! The transports, and the programs that speak them. All take the `perf` example's arguments.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde_json::Value;

use crate::scenario::Route;

pub const NATIVE_VERSION: &str = "1.22.0";
const BENCHES: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Transport {
    Udx,
    UdxNative,
    Quinn,
    Tcp,
}

impl Transport {
    pub const ALL: [Self; 4] = [Self::Udx, Self::UdxNative, Self::Quinn, Self::Tcp];
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udx => "udx",
            Self::UdxNative => "udx-native",
            Self::Quinn => "quinn",
            Self::Tcp => "TCP",
        })
    }
}

pub struct Programs {
    executables: HashMap<String, PathBuf>,
    node_modules: PathBuf,
}

impl Programs {
    /// Builds or installs what `transports` need.
    pub fn prepare(transports: &[Transport]) -> Result<Self> {
        let benches = Path::new(BENCHES);
        let native = env::current_exe()?.with_file_name(format!("udx-native-{NATIVE_VERSION}"));
        let mut executables = HashMap::new();
        if transports.contains(&Transport::Udx) {
            executables.extend(cargo_build(&benches.join(".."), "--examples")?);
        }
        if transports.contains(&Transport::Quinn) || transports.contains(&Transport::Tcp) {
            executables.extend(cargo_build(benches, "--bin=rival")?);
        }
        if transports.contains(&Transport::UdxNative) {
            install_native(&native)?;
        }
        Ok(Self { executables, node_modules: native.join("node_modules") })
    }

    /// The program for either end of `route`, still without its role.
    pub fn endpoint(&self, transport: Transport, route: Route) -> Result<Command> {
        match (transport, route) {
            (Transport::Udx, _) | (_, Route::Relay) => self.built("perf", &[]),
            (Transport::UdxNative, _) => Ok(self.native(&[])),
            // CUBIC is quinn's default, but it takes random loss for congestion and all but stops.
            (Transport::Quinn, Route::Link(_)) => self.built("rival", &["quic-bbr"]),
            // Its fastest of four windows from 256 KiB to 10 MB, by five times with small writes:
            // quinn walks its list of unacknowledged writes for every packet.
            (Transport::Quinn, Route::Loopback) => {
                self.built("rival", &["quic-cubic", "--send-window=262144"])
            }
            (Transport::Tcp, _) => self.built("rival", &["tcp"]),
        }
    }

    pub fn relay(&self, transport: Transport) -> Result<Command> {
        match transport {
            Transport::Udx => self.built("relay", &[]),
            Transport::UdxNative => Ok(self.native(&["relay"])),
            Transport::Quinn | Transport::Tcp => anyhow::bail!("{transport} has no relay"),
        }
    }

    fn built(&self, name: &str, args: &[&str]) -> Result<Command> {
        let path = self.executables.get(name);
        let mut command = Command::new(path.with_context(|| {
            format!("`{name}` was not built; does --only leave out the transport that has it?")
        })?);
        command.args(args);
        Ok(command)
    }

    fn native(&self, args: &[&str]) -> Command {
        let mut command = Command::new("node");
        command.env("NODE_PATH", &self.node_modules);
        command.arg(Path::new(BENCHES).join("native.js")).args(args);
        command
    }
}

/// Builds `targets` of the package in `folder`, and returns its executables by name.
fn cargo_build(folder: &Path, targets: &str) -> Result<Vec<(String, PathBuf)>> {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(folder);
    cargo.args(["build", "--release", "--message-format=json-render-diagnostics", targets]);
    // `cargo run` sets these and ring's build script watches them, which would rebuild it each time.
    let describes_this_package = |name: &OsString| {
        let name = name.to_string_lossy();
        name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
    };
    for name in env::vars_os().map(|(name, _)| name).filter(describes_this_package) {
        cargo.env_remove(name);
    }
    let executable = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        Some((message["target"]["name"].as_str()?.into(), message["executable"].as_str()?.into()))
    };
    Ok(output_of(&mut cargo)?.lines().filter_map(executable).collect())
}

fn install_native(folder: &Path) -> Result<()> {
    // Written last, so that an interrupted installation is done again.
    let stamp = folder.join("installed");
    if !stamp.exists() {
        eprintln!("installing udx-native {NATIVE_VERSION} in {}", folder.display());
        let mut npm = Command::new(if cfg!(windows) { "npm.cmd" } else { "npm" });
        npm.args(["install", "--no-audit", "--no-fund", "--prefix"]).arg(folder);
        output_of(npm.arg(format!("udx-native@{NATIVE_VERSION}")))?;
        std::fs::write(stamp, "")?;
    }
    Ok(())
}

pub fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "{program} ended with {}", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
