//! Two network namespaces, each with one device as its only way out.

use std::ffi::c_char;
use std::fs::File;
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::process::{self, Command};
use std::{io, mem};

use anyhow::{Context, Result};

use crate::transport::output_of;

/// From a block that is set aside for benchmarks (RFC 2544).
const ADDRESSES: [Ipv4Addr; 2] = [Ipv4Addr::new(198, 18, 0, 1), Ipv4Addr::new(198, 18, 0, 2)];

/// Removes its namespace when it is dropped.
pub struct Host {
    pub address: Ipv4Addr,
    /// Of both the namespace and the device.
    name: String,
}

impl Host {
    /// Each device gives the IP packets that its host sends, and takes those that it receives.
    pub fn pair_with_tun() -> Result<([Self; 2], [File; 2])> {
        let hosts = [Self::new(0)?, Self::new(1)?];
        let open = |side: usize| -> Result<File> {
            let name = &hosts[side].name;
            let device = open_tun(name).context("cannot make a TUN device")?;
            ip(&format!("link set {name} netns {name}"))?;
            hosts[side].bring_up(ADDRESSES[1 - side])?;
            Ok(device)
        };
        let devices = [open(0)?, open(1)?];
        Ok((hosts, devices))
    }

    /// As with network cards that cannot segment: the kernel cuts packets up, and joins them again.
    pub fn pair_with_veth() -> Result<[Self; 2]> {
        let hosts = [Self::new(0)?, Self::new(1)?];
        let [a, b] = hosts.each_ref().map(|host| &host.name);
        ip(&format!("-n {a} link add {a} type veth peer name {b} netns {b}"))?;
        for (host, peer) in hosts.iter().zip(ADDRESSES.into_iter().rev()) {
            let mut ethtool = Command::new("ethtool");
            ethtool.args(["-K", &host.name]);
            ethtool.args("tso off tx-udp-segmentation off gro on".split(' '));
            output_of(&mut host.command(&ethtool))?;
            host.bring_up(peer)?;
        }
        Ok(hosts)
    }

    fn new(side: usize) -> Result<Self> {
        let name = format!("udx{}-{side}", process::id());
        ip(&format!("netns add {name}")).context("cannot make a namespace, which takes root")?;
        Ok(Self { address: ADDRESSES[side], name })
    }

    fn bring_up(&self, peer: Ipv4Addr) -> Result<()> {
        let Self { name, address } = self;
        ip(&format!("-n {name} address add {address} dev {name}"))?;
        // Only an emulated queue may drop packets.
        ip(&format!("-n {name} link set {name} up txqueuelen 10000"))?;
        ip(&format!("-n {name} route add {peer} dev {name} congctl cubic"))
    }

    /// `program`, run on this host.
    pub fn command(&self, program: &Command) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name]);
        command.arg(program.get_program()).args(program.get_args());
        command.envs(program.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // `ip` has printed why, if it fails.
        let _ = ip(&format!("netns delete {}", self.name));
    }
}

fn ip(args: &str) -> Result<()> {
    output_of(Command::new("ip").args(args.split(' '))).map(drop)
}

fn open_tun(name: &str) -> io::Result<File> {
    let device = File::options().read(true).write(true).open("/dev/net/tun")?;
    // SAFETY: `ifreq` is plain data, for which zeros are valid.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *slot = byte as c_char;
    }
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as _;
    // SAFETY: the descriptor is open, and TUNSETIFF takes a pointer to an `ifreq`.
    match unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &raw mut request) } {
        0 => Ok(device),
        _ => Err(io::Error::last_os_error()),
    }
}
