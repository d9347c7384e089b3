//! Windows.

use std::io;
use std::os::windows::io::AsRawSocket;

use socket2::Socket;
use windows_sys::Win32::Networking::WinSock::{
    IP_DONTFRAGMENT, IPPROTO_IP, IPPROTO_IPV6, IPV6_DONTFRAG, SOCKET, setsockopt,
};

pub fn allow_fragmentation(socket: &Socket, is_ipv4: bool, allow: bool) -> io::Result<()> {
    let (level, name) =
        if is_ipv4 { (IPPROTO_IP, IP_DONTFRAGMENT) } else { (IPPROTO_IPV6, IPV6_DONTFRAG) };
    let (socket, value) = (socket.as_raw_socket() as SOCKET, u32::from(!allow));
    let len = size_of_val(&value) as i32;
    // SAFETY: the socket is borrowed, and the pointer is to an integer of the given length.
    match unsafe { setsockopt(socket, level, name, (&raw const value).cast(), len) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
