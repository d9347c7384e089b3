//! Linux and Android.

use std::io;
use std::os::fd::AsRawFd;

use libc::{c_int, socklen_t};
use socket2::{Protocol, Socket};

use super::unix::set_option;

/// libc lacks it for Android, where every architecture has the kernel's usual number.
#[cfg(target_os = "android")]
const SO_MEMINFO: c_int = 55;
#[cfg(target_os = "linux")]
const SO_MEMINFO: c_int = libc::SO_MEMINFO;
/// The places of `SK_MEMINFO_WMEM_ALLOC`, `_SNDBUF` and `_DROPS` among the counters.
const SEND_MEMORY: usize = 2;
const SEND_BUFFER: usize = 3;
const DROPS: usize = 8;

pub fn allow_fragmentation(socket: &Socket, is_ipv4: bool, allow: bool) -> io::Result<()> {
    if is_ipv4 {
        let mode = if allow { libc::IP_PMTUDISC_DONT } else { libc::IP_PMTUDISC_PROBE };
        return set_option(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, mode);
    }
    let mode = if allow { libc::IPV6_PMTUDISC_DONT } else { libc::IPV6_PMTUDISC_PROBE };
    set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, mode)?;
    set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_DONTFRAG, (!allow).into())
}

pub fn disable_gro(socket: &Socket) -> bool {
    // This fails only on a kernel without GRO.
    let set = |is_on: bool| drop(set_option(socket, libc::SOL_UDP, libc::UDP_GRO, is_on.into()));
    set(false);
    // A batch that has already arrived would be handed over without its segment size.
    let is_empty = socket.peek_sender().is_err_and(|it| it.kind() == io::ErrorKind::WouldBlock);
    set(!is_empty);
    is_empty
}

pub fn clear_harmful_options(socket: &Socket) {
    let options = [
        // It would join packets.
        (libc::SOL_UDP, libc::UDP_CORK),
        // These fill the error queue, which nobody reads, until there is no room for datagrams.
        (libc::SOL_SOCKET, libc::SO_TIMESTAMPING),
        (libc::IPPROTO_IP, libc::IP_RECVERR),
        (libc::IPPROTO_IPV6, libc::IPV6_RECVERR),
    ];
    // An option that cannot be set on this socket is not on.
    options.into_iter().for_each(|(level, name)| drop(set_option(socket, level, name, 0)));
    // Timestamps that are already in that queue would stay, and end every poll at once.
    while socket.recv_with_flags(&mut [], libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT).is_ok() {}
}

pub fn kernel_drops(socket: &Socket) -> u64 {
    memory_info(socket)[DROPS].into()
}

pub fn send_buffer_use(socket: &Socket) -> Option<(usize, usize)> {
    let info = memory_info(socket);
    (info[SEND_BUFFER] > 0).then_some((info[SEND_MEMORY] as usize, info[SEND_BUFFER] as usize))
}

fn memory_info(socket: &Socket) -> [u32; DROPS + 1] {
    let mut info = [0_u32; DROPS + 1];
    let (fd, mut len) = (socket.as_raw_fd(), size_of_val(&info) as socklen_t);
    let out = info.as_mut_ptr().cast();
    // SAFETY: the descriptor is borrowed, and the kernel writes at most `len` bytes to `info`.
    // If the call fails, it writes nothing and the counts stay zero.
    unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, SO_MEMINFO, out, &raw mut len) };
    info
}

pub fn is_udp(socket: &Socket) -> bool {
    socket.protocol().is_ok_and(|protocol| protocol == Some(Protocol::UDP))
}
