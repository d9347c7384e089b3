//! The system resolver, with an `/etc` that the test writes.

use std::fs;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};

use udx::dns::{Resolver, lookup, lookup_addr};
use udx::{Error, Family};

use crate::name_server::{Behaviour, NameServer, V4, V6};
use crate::namespace::{self, Namespace};

const PRINTER: [u8; 4] = [192, 0, 2, 50];

fn configure(namespace: &Namespace, resolv_conf: Option<&str>) {
    namespace.hide(c"/etc");
    // A caching daemon's socket here would lead the C library out of the namespace.
    namespace.hide(c"/run");
    fs::write("/etc/hosts", "192.0.2.50 Printer.lan # upstairs\n").unwrap();
    if let Some(text) = resolv_conf {
        fs::write("/etc/resolv.conf", text).unwrap();
    }
}

fn works_with_no_name_server_listed(resolv_conf: Option<&str>) {
    namespace::run(async |namespace| {
        configure(namespace, resolv_conf);
        assert_eq!(lookup("192.0.2.1", None).await.unwrap(), [V4]);
        assert_eq!(lookup("localhost", None).await.unwrap().len(), 2);
        assert_eq!(lookup("PRINTER.lan.", None).await.unwrap(), [IpAddr::from(PRINTER)]);
        let offline = lookup("both.test", None).await.unwrap_err();
        assert!(offline.to_string().starts_with(r#"cannot look up "both.test""#), "{offline}");

        // With no server listed, the C library asks the local host.
        NameServer::start(53).await;
        assert_eq!(lookup("both.test", None).await.unwrap(), [V4, V6]);
        assert_eq!(lookup("Both.test.", Some(Family::V6)).await.unwrap(), [V6]);
        let missing = lookup("nobody.test", None).await;
        assert!(matches!(missing, Err(Error::HostNotFound { .. })), "{missing:?}");
    });
}

#[test]
#[ignore = "needs root"]
fn a_missing_file_breaks_nothing() {
    works_with_no_name_server_listed(None);
}

#[test]
#[ignore = "needs root"]
fn an_empty_file_breaks_nothing() {
    works_with_no_name_server_listed(Some(""));
}

#[test]
#[ignore = "needs root"]
fn the_hosts_file_answers_before_any_server() {
    namespace::run(async |namespace| {
        configure(namespace, Some("nameserver 127.0.0.1\n"));
        let server = NameServer::start(53).await;
        let found = lookup_addr("printer.lan:631", None).await.unwrap();
        assert_eq!(found, [SocketAddr::from((PRINTER, 631))]);
        assert_eq!(server.asked(), [""; 0]);

        let unlisted = lookup("printer.lan.", Some(Family::V6)).await.unwrap_err();
        assert_eq!(unlisted.kind(), ErrorKind::NotFound);
        assert_eq!(server.asked(), ["AAAA printer.lan"]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_new_search_domain_applies_to_the_next_lookup() {
    namespace::run(async |namespace| {
        configure(namespace, Some("nameserver 127.0.0.1\nsearch elsewhere.test\n"));
        NameServer::start(53).await;
        assert_eq!(lookup("both", None).await.unwrap_err().kind(), ErrorKind::NotFound);

        fs::write("/etc/resolv.conf", "nameserver 127.0.0.1\nsearch test\n").unwrap();
        assert_eq!(lookup("both", None).await.unwrap(), [V4, V6]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_silent_server_times_out() {
    namespace::run(async |namespace| {
        let server = NameServer::start(53).await;
        let text = format!("nameserver {}\noptions timeout:1 attempts:1\n", server.addr.ip());
        configure(namespace, Some(&text));
        let error = lookup("silent.test.", None).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut, "{error}");
    });
}

async fn serve(addr: &str, behaviour: Behaviour) -> NameServer {
    NameServer::start_at(addr.parse().unwrap(), behaviour).await
}

#[test]
#[ignore = "needs root"]
fn the_first_server_decides_though_the_second_is_faster() {
    namespace::run(async |namespace| {
        configure(namespace, Some("nameserver 127.0.0.1\nnameserver 127.0.0.2\n"));
        serve("127.0.0.1:53", Behaviour::Slow).await;
        let second = serve("127.0.0.2:53", Behaviour::DeniesAll).await;
        assert_eq!(lookup("both.test", None).await.unwrap(), [V4, V6]);
        assert_eq!(second.asked(), [""; 0]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_silent_server_and_a_closed_port_are_passed_over() {
    namespace::run(async |namespace| {
        let servers = "nameserver 127.0.0.1\nnameserver 127.0.0.2\nnameserver 127.0.0.3\n";
        configure(namespace, Some(&format!("{servers}options timeout:1\n")));
        serve("127.0.0.1:53", Behaviour::Silent).await;
        serve("127.0.0.3:53", Behaviour::Normal).await;
        assert_eq!(lookup("both.test", None).await.unwrap(), [V4, V6]);

        let closed = Resolver::new(["127.0.0.2:53".parse().unwrap()]).unwrap();
        let error = closed.lookup("both.test", None).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ConnectionRefused, "{error}");
    });
}

#[test]
#[ignore = "needs root"]
fn a_link_local_server_is_asked_on_its_own_link() {
    namespace::run(async |namespace| {
        for (link, far_end, index) in [("eth0", "far0", 10), ("br-lan", "far1", 11)] {
            namespace.ip(&format!("link add {link} index {index} type veth peer name {far_end}"));
            namespace.ip(&format!("link set {link} up"));
            namespace.ip(&format!("link set {far_end} up"));
            namespace.ip(&format!("addr add fe80::53/64 dev {link} nodad"));
            namespace.ip(&format!("link show {link}"));
        }
        configure(namespace, None);
        let first = serve("[fe80::53%10]:53", Behaviour::Normal).await;
        let second = serve("[fe80::53%11]:53", Behaviour::Normal).await;
        for (link, name) in [("eth0", "four.test"), ("11", "six.test"), ("br-lan", "both.test")] {
            fs::write("/etc/resolv.conf", format!("nameserver fe80::53%{link}\n")).unwrap();
            lookup(name, None).await.unwrap();
        }
        // The long answer takes TCP.
        let resolver = Resolver::new([second.addr]).unwrap();
        assert_eq!(resolver.lookup("many.test", Some(Family::V4)).await.unwrap().len(), 100);
        assert_eq!(first.asked(), ["A four.test", "AAAA four.test"]);
        assert_eq!(second.asked()[..3], ["A both.test", "A many.test", "A six.test"]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_latin_1_comment_does_not_hide_the_hosts_file() {
    namespace::run(async |namespace| {
        configure(namespace, Some("nameserver 127.0.0.1\n"));
        fs::write("/etc/hosts", b"# B\xfcro\n192.0.2.50 four.test\n").unwrap();
        let server = NameServer::start(53).await;
        assert_eq!(lookup("four.test", None).await.unwrap(), [IpAddr::from(PRINTER)]);
        assert_eq!(server.asked(), [""; 0]);
    });
}

/// glibc takes an IPv6 loopback line for IPv4 too, which stands for a source that only it has.
#[test]
#[ignore = "needs root"]
#[cfg(target_env = "gnu")]
fn a_name_that_only_the_system_knows_is_found() {
    namespace::run(async |namespace| {
        configure(namespace, Some("nameserver 127.0.0.1\n"));
        fs::write("/etc/hosts", "::1 nas.local nas.lan broken.test\n").unwrap();
        let server = NameServer::start(53).await;
        for denied_or_failing in ["nas.local", "nas.lan", "broken.test"] {
            let found = lookup(denied_or_failing, Some(Family::V4)).await.unwrap();
            assert_eq!(found, [IpAddr::from([127, 0, 0, 1])]);
        }
        assert_eq!(server.asked(), ["A broken.test", "A nas.lan"]);
        // Some networks do keep such names in their name servers.
        assert_eq!(lookup("printer.local", None).await.unwrap(), [V4]);
    });
}

#[test]
#[ignore = "needs root"]
fn servfail_for_one_search_domain_is_a_failure_and_not_a_missing_name() {
    namespace::run(async |namespace| {
        configure(namespace, Some("nameserver 127.0.0.1\nsearch test elsewhere.test\n"));
        NameServer::start(53).await;
        for host in ["broken", "broken.test"] {
            let error = lookup(host, None).await.unwrap_err();
            assert!(matches!(error, Error::Io { .. }), "{error:?}");
            assert!(error.to_string().contains("Server Failure"), "{error}");
        }
    });
}
