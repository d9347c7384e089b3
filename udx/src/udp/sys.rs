//! The socket options that neither socket2 nor quinn-udp offers. Elsewhere than on Linux they do
//! nothing.

pub use imp::{allow_fragmentation, disable_gro, kernel_drops};

#[cfg(any(target_os = "linux", target_os = "android"))]
#[allow(unsafe_code)]
mod imp {
    use std::io;
    use std::os::fd::AsRawFd;

    use libc::{c_int, socklen_t};
    use socket2::Socket;

    fn set_option(socket: &Socket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
        let (fd, len) = (socket.as_raw_fd(), size_of::<c_int>() as socklen_t);
        // SAFETY: the descriptor is borrowed, and the pointer is to an integer of the given length.
        match unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Switches between fragmenting, and the don't-fragment mode that quinn-udp sets for probing.
    pub fn allow_fragmentation(socket: &Socket, is_ipv4: bool, allow: bool) -> io::Result<()> {
        if is_ipv4 {
            let mode = if allow { libc::IP_PMTUDISC_DONT } else { libc::IP_PMTUDISC_PROBE };
            return set_option(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, mode);
        }
        let mode = if allow { libc::IPV6_PMTUDISC_DONT } else { libc::IPV6_PMTUDISC_PROBE };
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, mode)?;
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_DONTFRAG, (!allow).into())
    }

    pub fn disable_gro(socket: &Socket) {
        // This fails only on a kernel without GRO.
        let _ = set_option(socket, libc::SOL_UDP, libc::UDP_GRO, 0);
    }

    pub fn kernel_drops(socket: &Socket) -> u64 {
        let mut info = [0_u32; libc::SK_MEMINFO_DROPS as usize + 1];
        let (fd, mut len) = (socket.as_raw_fd(), size_of_val(&info) as socklen_t);
        let out = info.as_mut_ptr().cast();
        // SAFETY: the descriptor is borrowed, and the kernel writes at most `len` bytes to `info`.
        // If the call fails, it writes nothing and the count stays zero.
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, out, &raw mut len) };
        info[libc::SK_MEMINFO_DROPS as usize].into()
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod imp {
    use socket2::Socket;

    pub fn allow_fragmentation(_: &Socket, _: bool, _: bool) -> std::io::Result<()> {
        Ok(())
    }

    pub fn disable_gro(_: &Socket) {}

    pub fn kernel_drops(_: &Socket) -> u64 {
        0
    }
}
