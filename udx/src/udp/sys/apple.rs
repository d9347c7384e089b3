//! macOS and iOS.

use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;
use std::ptr;

use socket2::Socket;

use super::unix::set_option;

pub fn allow_fragmentation(socket: &Socket, is_ipv4: bool, allow: bool) -> io::Result<()> {
    let (level, name) = match is_ipv4 {
        true => (libc::IPPROTO_IP, libc::IP_DONTFRAG),
        false => (libc::IPPROTO_IPV6, libc::IPV6_DONTFRAG),
    };
    match set_option(socket, level, name, (!allow).into()) {
        // A version that lacks the option always fragments.
        Err(error) if error.raw_os_error() == Some(libc::ENOPROTOOPT) => Ok(()),
        outcome => outcome,
    }
}

pub fn interface_index(address: Ipv4Addr) -> io::Result<u32> {
    if address.is_unspecified() {
        return Ok(0);
    }
    let owner = if_addrs::get_if_addrs()?.into_iter().find(|interface| interface.ip() == address);
    owner.and_then(|interface| interface.index).ok_or_else(|| {
        io::Error::new(ErrorKind::AddrNotAvailable, format!("no interface has {address}"))
    })
}

pub fn default_hop_limit() -> Option<u8> {
    let (name, mut limit, mut len) = (c"net.inet6.ip6.hlim", 0, size_of::<libc::c_int>());
    let out = ptr::from_mut::<libc::c_int>(&mut limit).cast();
    // SAFETY: the name is terminated, and `out` is to an integer of the given length.
    let status =
        unsafe { libc::sysctlbyname(name.as_ptr(), out, &raw mut len, ptr::null_mut(), 0) };
    u8::try_from(limit).ok().filter(|_| status == 0)
}
