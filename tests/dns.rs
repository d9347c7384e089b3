//! Look-ups against a name server on loopback. Everything here goes through a `Resolver`, so that
//! not even a bug can reach the machine's own name server; `netns/resolv_conf.rs` covers the rest.

#[path = "dns/each_address.rs"]
mod each_address;
#[path = "dns/name_server.rs"]
mod name_server;

use std::fmt::Debug;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};

use futures_util::FutureExt;
use name_server::{Behaviour, NameServer, V4, V6};
use tokio::runtime::Runtime;
use udx::dns::Resolver;
use udx::{Error, Family};

async fn start() -> (NameServer, Resolver) {
    let server = NameServer::start(0).await;
    let resolver = Resolver::new([server.addr]).unwrap();
    (server, resolver)
}

fn texts<T: ToString>(found: udx::Result<Vec<T>>) -> Vec<String> {
    found.unwrap().iter().map(T::to_string).collect()
}

#[track_caller]
fn assert_invalid(result: udx::Result<impl Debug>, value: &str, cause: &str) {
    let Err(Error::InvalidInput(message)) = result else { panic!("{value:?} gave {result:?}") };
    assert!(message.contains(value) && message.contains(cause), "{value:?} gave {message}");
}

#[tokio::test]
async fn with_no_family_ipv4_comes_first() {
    let (_, resolver) = start().await;
    assert_eq!(resolver.lookup("both.test", None).await.unwrap(), [V4, V6]);
    assert_eq!(resolver.lookup("four.test", None).await.unwrap(), [V4]);
    assert_eq!(resolver.lookup("six.test", None).await.unwrap(), [V6]);
}

#[tokio::test]
async fn only_the_wanted_family_is_asked_for() {
    for (family, ip, question) in
        [(Family::V4, V4, "A both.test"), (Family::V6, V6, "AAAA both.test")]
    {
        let (server, resolver) = start().await;
        assert_eq!(resolver.lookup("both.test", Some(family)).await.unwrap(), [ip]);
        assert_eq!(server.asked(), [question]);
    }
}

#[tokio::test]
async fn names_work_as_people_type_them() {
    let (_, resolver) = start().await;
    for host in ["FOUR.Test", "four.test.", "Four.TEST.", "Under_Score.test", "Bücher.test"] {
        assert_eq!(resolver.lookup(host, None).await.unwrap(), [V4], "{host}");
    }
}

#[tokio::test]
async fn repeats_are_dropped_and_the_order_is_kept() {
    let (_, resolver) = start().await;
    assert_eq!(texts(resolver.lookup("repeats.test", None).await), ["192.0.2.9", "192.0.2.1"]);
}

#[tokio::test]
async fn literals_and_localhost_ask_no_server() {
    let (server, resolver) = start().await;
    for (host, family, expected) in [
        ("192.0.2.7", None, &["192.0.2.7"][..]),
        ("2001:DB8::7", Some(Family::V6), &["2001:db8::7"]),
        ("[::1]", None, &["::1"]),
        ("::ffff:192.0.2.7", Some(Family::V4), &["192.0.2.7"]),
        ("localhost", None, &["127.0.0.1", "::1"]),
        ("LocalHost.", Some(Family::V4), &["127.0.0.1"]),
        ("app.localhost", Some(Family::V6), &["::1"]),
    ] {
        assert_eq!(texts(resolver.lookup(host, family).await), expected, "{host}");
    }
    assert_eq!(server.asked(), [""; 0]);
}

#[tokio::test]
async fn a_missing_name_or_family_is_not_found() {
    let (_, resolver) = start().await;
    for (host, family, message) in [
        ("Nobody.test", None, r#"no address found for "Nobody.test""#),
        ("four.test", Some(Family::V6), r#"no IPv6 address found for "four.test""#),
        ("six.test", Some(Family::V4), r#"no IPv4 address found for "six.test""#),
        ("::1", Some(Family::V4), r#"no IPv4 address found for "::1""#),
    ] {
        let error = resolver.lookup(host, family).await.unwrap_err();
        assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::NotFound, message));
    }
}

#[tokio::test]
async fn a_failing_server_is_not_taken_for_a_missing_name() {
    let (_, resolver) = start().await;
    let error = resolver.lookup("broken.test", None).await.unwrap_err();
    assert!(matches!(error, Error::Io { .. }), "{error:?}");
    let message = error.to_string();
    assert!(message.contains("broken.test") && message.contains("Server Failure"), "{message}");
}

async fn start_with(behaviour: Behaviour) -> NameServer {
    NameServer::start_at("127.0.0.1:0".parse().unwrap(), behaviour).await
}

#[tokio::test]
async fn a_faster_second_server_cannot_deny_what_the_first_knows() {
    let (first, second) =
        (start_with(Behaviour::Slow).await, start_with(Behaviour::DeniesAll).await);
    let resolver = Resolver::new([first.addr, second.addr]).unwrap();
    assert_eq!(resolver.lookup("both.test", None).await.unwrap(), [V4, V6]);
    assert_eq!(second.asked(), [""; 0]);
}

#[tokio::test]
async fn a_server_that_refuses_is_passed_over() {
    let (first, second) = (start_with(Behaviour::RefusesAll).await, NameServer::start(0).await);
    let resolver = Resolver::new([first.addr, second.addr]).unwrap();
    assert_eq!(resolver.lookup("both.test", None).await.unwrap(), [V4, V6]);
    assert_eq!(first.asked(), ["A both.test", "AAAA both.test"]);
}

#[tokio::test]
async fn malformed_hosts_are_refused_without_a_query() {
    let (server, resolver) = start().await;
    let long_part = format!("{}.test", "a".repeat(64));
    let long_name = format!("{}test", "a.".repeat(125));
    for (host, cause) in [
        ("", "empty"),
        (".", "empty"),
        ("two words.test", "letters"),
        ("a..test", "parts of 1 to 63"),
        (&long_part, "parts of 1 to 63"),
        (&long_name, "up to 253"),
        ("192.0.2.256", "four numbers"),
        ("10.1", "four numbers"),
        ("four.test:80", "port"),
        ("1:::2", "IPv6"),
        ("[four.test]", "brackets"),
    ] {
        assert_invalid(resolver.lookup(host, None).await, host, cause);
    }
    assert_eq!(server.asked(), [""; 0]);
}

#[tokio::test]
async fn hosts_take_a_port() {
    let (_, resolver) = start().await;
    for (text, expected) in [
        ("Both.test.:80", &["192.0.2.1:80", "[2001:db8::1]:80"][..]),
        ("127.0.0.1:0", &["127.0.0.1:0"]),
        ("[::1]:65535", &["[::1]:65535"]),
        ("[::ffff:192.0.2.7]:1", &["192.0.2.7:1"]),
        ("[fe80::1%3]:80", &["[fe80::1%3]:80"]),
    ] {
        assert_eq!(texts(resolver.lookup_addr(text, None).await), expected);
    }
    let only_v6 = resolver.lookup_addr("both.test:80", Some(Family::V6)).await;
    assert_eq!(only_v6.unwrap(), [SocketAddr::new(V6, 80)]);
    let mismatch = resolver.lookup_addr("[fe80::1%3]:80", Some(Family::V4)).await;
    assert!(matches!(mismatch, Err(Error::HostNotFound { .. })), "{mismatch:?}");
}

#[tokio::test]
async fn a_malformed_host_and_port_says_what_is_wrong() {
    let (server, resolver) = start().await;
    for (text, cause) in [
        ("", "port is missing"),
        ("four.test", "port is missing"),
        ("four.test:", "port is missing"),
        ("[::1]", "port is missing"),
        (":80", "host is missing"),
        ("::1", "brackets"),
        ("2001:db8::1:80", "brackets"),
        ("four.test:65536", "0 to 65535"),
        ("four.test:http", "0 to 65535"),
    ] {
        assert_invalid(resolver.lookup_addr(text, None).await, text, cause);
    }
    assert_eq!(server.asked(), [""; 0]);
}

#[test]
fn a_resolver_needs_usable_servers() {
    assert_invalid(Resolver::new([]), "name server", "at least one");
    for server in ["127.0.0.1:0", "0.0.0.0:53", "[ff02::1]:53"] {
        assert_invalid(Resolver::new([server.parse().unwrap()]), server, "name server");
    }
}

/// The answer needs TCP, whose connection belongs to the runtime that opened it.
#[test]
fn a_long_answer_arrives_on_one_runtime_after_another() {
    let server_runtime = Runtime::new().unwrap();
    let (_, resolver) = server_runtime.block_on(start());
    let expected: Vec<_> = (1..=100).map(|last| IpAddr::from([192, 0, 2, last])).collect();
    for _ in 0..3 {
        let (runtime, resolver) = (Runtime::new().unwrap(), resolver.clone());
        let task = runtime.spawn(async move { resolver.lookup("many.test", None).await });
        assert_eq!(runtime.block_on(task).unwrap().unwrap(), expected);
    }
}

#[test]
fn only_real_names_need_a_runtime() {
    let runtime = Runtime::new().unwrap();
    let (_, resolver) = runtime.block_on(start());
    assert_eq!(texts(resolver.lookup("::1", None).now_or_never().unwrap()), ["::1"]);
    let outside = resolver.lookup("four.test", None).now_or_never();
    assert!(matches!(outside, Some(Err(Error::NoRuntime))), "{outside:?}");
}
