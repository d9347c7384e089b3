//! `sockaddr` to `SocketAddr` and back.

use std::ffi::c_int;
use std::mem::{self, offset_of};
use std::net::SocketAddr;
use std::ptr;

use socket2::SockAddr;

use crate::args;
use crate::boundary::{Failure, Result};
use crate::codes::UDX_EFAMILY;
use crate::os::{
    self, sa_family_t, sockaddr, sockaddr_in, sockaddr_in6, sockaddr_storage, socklen_t,
};

pub fn unknown_family(family: c_int) -> Failure {
    Failure::new(UDX_EFAMILY, format!("the address family is {family}, not AF_INET or AF_INET6"))
}

/// # Safety
///
/// `addr` is null, or readable for `len` bytes.
pub unsafe fn read(addr: *const sockaddr, len: socklen_t) -> Result<SocketAddr> {
    if addr.is_null() {
        return Err(args::null("the address"));
    }
    let check_len = |needed: usize| {
        let most = size_of::<sockaddr_storage>();
        let error = || format!("the address length is {len}, and must be {needed} to {most}");
        let is_valid = (needed..=most).contains(&(len as usize));
        is_valid.then_some(needed).ok_or_else(|| Failure::invalid(error()))
    };
    check_len(size_of::<sockaddr_in>())?;
    let family = addr.wrapping_byte_add(offset_of!(sockaddr, sa_family)).cast::<sa_family_t>();
    // SAFETY: the length covers the family.
    let len = match c_int::from(unsafe { family.read_unaligned() }) {
        os::AF_INET => size_of::<sockaddr_in>(),
        os::AF_INET6 => check_len(size_of::<sockaddr_in6>())?,
        other => return Err(unknown_family(other)),
    };
    // SAFETY: `len` bytes are readable, fit the storage, and are a whole address of their family.
    let copied = unsafe {
        SockAddr::try_init(|storage, storage_len| {
            storage.cast::<u8>().copy_from(addr.cast(), len);
            storage_len.write(len as socklen_t);
            Ok(())
        })
    };
    Ok(copied?.1.as_socket().expect("the family is one of IP"))
}

pub fn read_storage(storage: &sockaddr_storage) -> Result<SocketAddr> {
    // SAFETY: a reference is readable for the size of its type.
    unsafe { read(ptr::from_ref(storage).cast(), size_of_val(storage) as socklen_t) }
}

/// `None` has the family `AF_UNSPEC`.
pub fn storage(addr: impl Into<Option<SocketAddr>>) -> sockaddr_storage {
    // SAFETY: the struct is all integers.
    let mut storage: sockaddr_storage = unsafe { mem::zeroed() };
    if let Some(addr) = addr.into().map(SockAddr::from) {
        let place = ptr::from_mut(&mut storage).cast::<u8>();
        // SAFETY: `addr` has this length, and the storage holds any address.
        unsafe { place.copy_from(addr.as_ptr().cast(), addr.len() as usize) };
    }
    storage
}
