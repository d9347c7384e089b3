//! The interface list and its watcher, while the interfaces change.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::runtime::Runtime;
use tokio::task::{JoinHandle, yield_now};
use udx::interfaces::{self, Interface, Watcher};

use crate::namespace::{self, Namespace};

type Change = udx::Result<Option<Vec<Interface>>>;

/// The external addresses, each like `near 10.0.0.1`.
fn external(interfaces: &[Interface]) -> Vec<String> {
    let external = interfaces.iter().filter(|interface| !interface.is_internal());
    external.map(|interface| format!("{} {}", interface.name(), interface.address())).collect()
}

#[track_caller]
fn assert_change(change: Change, expected: &[&str]) {
    assert_eq!(external(&change.unwrap().expect("the watcher is open")), expected);
}

fn watch_a_link(namespace: &Namespace) -> Arc<Watcher> {
    namespace.add_link("near", "far");
    Arc::new(Watcher::new().unwrap())
}

/// Lets the runtime deliver all that the kernel has queued. No timer is waited for.
async fn settle() {
    for _ in 0..50 {
        yield_now().await;
    }
}

/// Starts a task that is waiting for a change by the time this returns.
async fn start_waiting(watcher: &Arc<Watcher>) -> JoinHandle<Change> {
    let watcher = watcher.clone();
    let wait = tokio::spawn(async move { watcher.changed().await });
    settle().await;
    assert!(!wait.is_finished(), "nothing has changed yet");
    wait
}

#[test]
#[ignore = "needs root"]
fn the_list_describes_each_address_of_a_running_interface() {
    namespace::run(async |namespace| {
        namespace.add_link("near", "far");
        namespace.ip("address add fe80::1/64 dev near nodad");
        namespace.ip("address add 10.0.0.1/24 dev near");
        namespace.ip("address add 10.9.9.9/32 dev lo");
        namespace.ip("link add off type veth");
        namespace.ip("address add 10.1.0.1/24 dev off");

        let all = interfaces::list().unwrap();
        let rows = all.iter().map(|it| {
            format!("{} {} {} {}", it.name(), it.address(), it.family(), it.is_internal())
        });
        let expected = [
            "lo 127.0.0.1 IPv4 true",
            "lo 10.9.9.9 IPv4 true",
            "lo ::1 IPv6 true",
            "near 10.0.0.1 IPv4 false",
            "near fe80::1 IPv6 false",
        ];
        assert_eq!(Vec::from_iter(rows), expected);

        let scoped = format!("[fe80::1%{}]:0", all[4].index());
        std::net::UdpSocket::bind(scoped).expect("the index is the address's scope");
    });
}

#[test]
#[ignore = "needs root"]
fn each_address_change_wakes_the_waiter_with_the_new_list() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        for (command, expected) in [
            ("address add 10.0.0.1/24 dev near", &["near 10.0.0.1"][..]),
            ("address add fd00::1/64 dev near nodad", &["near 10.0.0.1", "near fd00::1"]),
            ("address del 10.0.0.1/24 dev near", &["near fd00::1"]),
            ("link del near", &[]),
        ] {
            let wait = start_waiting(&watcher).await;
            namespace.ip(command);
            assert_change(wait.await.unwrap(), expected);
            assert_eq!(external(&watcher.current()), expected);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_new_address_does_not_wait_for_the_periodic_recheck() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        let wait = start_waiting(&watcher).await;
        namespace.ip("address add 10.0.0.1/24 dev near");
        settle().await;
        assert_change(wait.now_or_never().expect("it was woken").unwrap(), &["near 10.0.0.1"]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_pulled_cable_is_a_change() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        namespace.ip("address add 10.0.0.1/24 dev near");
        assert_change(watcher.changed().await, &["near 10.0.0.1"]);

        let wait = start_waiting(&watcher).await;
        namespace.ip("link set far down");
        assert_change(wait.await.unwrap(), &[]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_pause_holds_changes_back_until_resume() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        let wait = start_waiting(&watcher).await;
        watcher.pause();
        namespace.ip("address add 10.0.0.1/24 dev near");
        namespace.ip("address add 10.0.0.2/24 dev near");
        settle().await;
        assert!(!wait.is_finished());
        assert_eq!(external(&watcher.current()), [""; 0]);

        watcher.resume();
        assert_change(wait.await.unwrap(), &["near 10.0.0.1", "near 10.0.0.2"]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_change_that_was_undone_is_not_reported() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        namespace.ip("address add 10.0.0.1/24 dev near");
        namespace.ip("address del 10.0.0.1/24 dev near");
        let wait = start_waiting(&watcher).await;
        watcher.close();
        assert_eq!(wait.await.unwrap().unwrap(), None);
    });
}

#[test]
#[ignore = "needs root"]
fn a_cancelled_wait_leaves_its_change_to_the_next() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        let (first, second) = (start_waiting(&watcher).await, start_waiting(&watcher).await);
        namespace.ip("address add 10.0.0.1/24 dev near");
        first.abort();
        assert_change(second.await.unwrap(), &["near 10.0.0.1"]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_watcher_outlives_the_runtime_that_made_it() {
    namespace::run(async |namespace| {
        let first = Runtime::new().unwrap();
        let watcher = {
            let _inside = first.enter();
            watch_a_link(namespace)
        };
        first.shutdown_background();
        let wait = start_waiting(&watcher).await;
        namespace.ip("address add 10.0.0.1/24 dev near");
        assert_change(wait.await.unwrap(), &["near 10.0.0.1"]);
    });
}

#[test]
#[ignore = "needs root"]
fn an_ipv6_address_is_announced_only_once_it_can_be_bound() {
    namespace::run(async |namespace| {
        let watcher = watch_a_link(namespace);
        namespace.ip("address add fd00::1/64 dev near");
        namespace.ip("address add fe80::1/64 dev near");
        let mut announced = Vec::new();
        while announced.len() < 2 {
            announced = watcher.changed().await.unwrap().unwrap();
            announced.retain(|interface| !interface.is_internal());
            for it in &announced {
                std::net::UdpSocket::bind(format!("[{}%{}]:0", it.address(), it.index())).unwrap();
            }
        }
    });
}

#[test]
#[ignore = "needs root"]
fn an_ipv6_address_that_a_neighbour_has_is_never_listed() {
    namespace::run(async |namespace| {
        let neighbour = namespace.add_host();
        namespace.add_link_to("near", &neighbour, "far");
        neighbour.ip("address add fd00::1/64 dev far nodad");
        let watcher = Watcher::new().unwrap();
        namespace.ip("address add fd00::1/64 dev near");
        namespace.ip("address add fd00::2/64 dev near");
        assert_change(watcher.changed().await, &["near fd00::2"]);
        assert_eq!(external(&interfaces::list().unwrap()), ["near fd00::2"]);
    });
}
