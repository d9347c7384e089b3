//! Binding and connecting on hosts with other addresses than the usual.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_ulong, sock_filter};
use udx::{Error, Udx};

use crate::support::{Host, MIB, swap};
use crate::{assert_is, namespace};

/// Makes this thread's kernel look like one built without IPv6, which no setting does.
fn remove_ipv6() {
    let step = |code: u32, k: u32, jf: u8| sock_filter { code: code as u16, jt: 0, jf, k };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
    let unless = |value, skip| step(BPF_JMP | BPF_JEQ | BPF_K, value, skip);
    let low_half = if cfg!(target_endian = "big") { 4 } else { 0 };
    let mut steps = [
        load(std::mem::offset_of!(libc::seccomp_data, nr)),
        unless(libc::SYS_socket as u32, 3),
        load(std::mem::offset_of!(libc::seccomp_data, args) + low_half),
        unless(libc::AF_INET6 as u32, 1),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO | libc::EAFNOSUPPORT as u32, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let mode = c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the program outlives the call, which copies it and affects only this thread.
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) }, 0);
}

async fn talk_ipv4_with_no_host_bound() -> SocketAddr {
    let (udx, peer) = (Udx::new(), Host::new());
    let host = Host { socket: udx.socket_builder().bind_any(0).unwrap(), udx };
    let mut b = peer.stream(1, (Ipv4Addr::LOCALHOST, host.addr().port()).into());
    swap(&mut host.stream(1, peer.addr()), &mut b, MIB).await;
    host.addr()
}

#[test]
#[ignore = "needs root"]
fn with_no_host_a_kernel_without_ipv6_gets_ipv4() {
    namespace::run(async |_| {
        remove_ipv6();
        assert_eq!(talk_ipv4_with_no_host_bound().await.ip(), Ipv4Addr::UNSPECIFIED);
        let only_v6 = Udx::new().socket_builder().ipv6_only(true).bind_any(0);
        assert_is!(only_v6, Err(Error::Io { .. }));
    });
}

#[test]
#[ignore = "needs root"]
fn with_no_host_a_socket_works_where_ipv6_is_turned_off() {
    namespace::run(async |namespace| {
        namespace.enable("ipv6/conf/all/disable_ipv6");
        assert!(talk_ipv4_with_no_host_bound().await.ip().is_unspecified());
        assert_eq!(Udx::new().bind("[::1]:0").unwrap_err().kind(), ErrorKind::AddrNotAvailable);
    });
}

#[test]
#[ignore = "needs root"]
fn a_stream_cannot_connect_to_an_address_that_is_not_one_host() {
    namespace::run(async |_| {
        let host = Host::on("[::]:0");
        let stream = host.udx.stream(1).unwrap();
        for remote in ["0.0.0.0:9", "[::]:9", "255.255.255.255:9", "239.0.0.1:9", "[ff02::1]:9"] {
            let connected = stream.connect(&host.socket, 1, remote.parse().unwrap());
            assert_is!(connected, Err(Error::InvalidRemote(addr)) if addr.to_string() == remote);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn link_local_peers_are_told_apart_by_their_scope() {
    namespace::run(async |namespace| {
        namespace.add_link("near", "far");
        namespace.ip("address add fe80::1/64 dev near nodad");
        namespace.ip("address add fe80::2/64 dev far nodad");
        let [near, far] = [c"near", c"far"].map(crate::groups::index_of);
        let (here, there) =
            (Host::on(&format!("[fe80::1%{near}]:1")), Host::on(&format!("[fe80::2%{far}]:2")));
        let mut a = here.stream(1, format!("[fe80::2%{near}]:2").parse().unwrap());
        let mut b = there.stream(1, format!("[fe80::1%{far}]:1").parse().unwrap());
        swap(&mut a, &mut b, MIB).await;
    });
}

#[test]
#[ignore = "needs root"]
fn a_link_local_peer_needs_its_scope() {
    namespace::run(async |_| {
        let host = Host::on("[::]:0");
        let stream = host.udx.stream(1).unwrap();
        let connected = stream.connect(&host.socket, 1, "[fe80::2]:9".parse().unwrap());
        assert_is!(connected, Err(Error::InvalidInput(text)) if text.contains("fe80::2"));
    });
}
