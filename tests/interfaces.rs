//! What holds on any machine. `netns/watcher.rs` changes the interfaces and watches.

use std::net::{Ipv4Addr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::runtime::Builder;
use udx::interfaces::{self, Interface, Watcher};
use udx::{Error, Family};

fn loopback(interfaces: &[Interface]) -> &Interface {
    let found = interfaces.iter().find(|interface| interface.address() == Ipv4Addr::LOCALHOST);
    found.expect("127.0.0.1 is listed")
}

#[test]
fn loopback_is_listed_as_internal() {
    let all = interfaces::list().unwrap();
    let loopback = loopback(&all);
    assert!(loopback.is_internal());
    assert_eq!(loopback.family(), Family::V4);
    assert_ne!(loopback.name(), "");
    assert_ne!(loopback.index(), 0);
}

#[test]
fn every_listed_ipv4_address_can_be_bound() {
    for interface in interfaces::list().unwrap().iter().filter(|it| it.family() == Family::V4) {
        let bound = UdpSocket::bind((interface.address(), 0));
        assert!(bound.is_ok(), "{interface:?}: {bound:?}");
    }
}

#[tokio::test]
async fn closing_from_another_thread_ends_every_wait() {
    let watcher = Arc::new(Watcher::new().unwrap());
    // The pause keeps real changes on this machine out of the test.
    watcher.pause();
    let waits = [watcher.clone(), watcher.clone()]
        .map(|watcher| tokio::spawn(async move { watcher.changed().await }));
    tokio::task::yield_now().await;
    assert!(waits.iter().all(|wait| !wait.is_finished()));

    std::thread::spawn(move || watcher.close());
    for wait in waits {
        let ended = tokio::time::timeout(Duration::from_secs(30), wait).await;
        assert_eq!(ended.expect("the wait ends").unwrap().unwrap(), None);
    }
}

#[tokio::test]
async fn a_closed_watcher_stays_closed_and_keeps_its_list() {
    let watcher = Watcher::new().unwrap();
    for step in [Watcher::close, Watcher::resume, Watcher::pause, Watcher::close] {
        step(&watcher);
        assert!(matches!(watcher.changed().now_or_never(), Some(Ok(None))));
    }
    assert!(loopback(&watcher.current()).is_internal());
}

#[test]
fn a_watcher_needs_a_runtime_with_timers() {
    assert!(matches!(Watcher::new(), Err(Error::NoRuntime)));
    let runtime = Builder::new_current_thread().enable_io().build().unwrap();
    assert!(matches!(runtime.block_on(async { Watcher::new() }), Err(Error::NoRuntime)));
}
