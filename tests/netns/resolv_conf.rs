//! The system resolver, with an `/etc` that the test writes.

use std::fs;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};

use udx::dns::{lookup, lookup_addr};
use udx::{Error, Family};

use crate::name_server::{NameServer, V4, V6};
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
