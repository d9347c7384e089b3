//! The `punch` example between two hosts that are both behind NATs.

use std::process::Command;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::namespace::{self, Namespace};
use crate::nat::{self, Change, Laptop, Mapping, PUBLIC};
use crate::support::process::{Process, example, spawn};
use crate::support::{KIB, assert_same, data};

const PART: usize = 512 * KIB;

struct Peer {
    laptop: Laptop,
    process: Process,
}

impl Peer {
    async fn start(internet: &Namespace, index: u8, mapping: Mapping, punch: Command) -> Self {
        let laptop = Laptop::new(internet, index, mapping);
        let arguments = format!("--connect {PUBLIC}:4977 --topic tea");
        let child = laptop.namespace.inside(|| spawn(punch, &arguments));
        Self { laptop, process: Process::ready(child).await }
    }
}

/// Has the first peer send to the second, which calls `change` when a part has arrived.
async fn transfer_across([from, to]: [&mut Process; 2], change: impl FnOnce()) {
    let (input, output) = (from.child.stdin.as_mut().unwrap(), to.child.stdout.as_mut().unwrap());
    let (sent, mut got) = (data(fastrand::u64(..), PART), vec![0; PART]);
    let read = async {
        output.read_exact(&mut got[..PART / 8]).await?;
        change();
        output.read_exact(&mut got[PART / 8..]).await
    };
    tokio::try_join!(input.write_all(&sent), read).expect("both peers keep running");
    assert_same(&got, &sent);
}

/// Each of `changes` happens first to the peer that sends, and then to the one that receives.
fn survive(mappings: [Mapping; 2], route: fn(&Laptop) -> String, changes: &[Change]) {
    let [rendezvous, first, second] = ["punch"; 3].map(example);
    namespace::run(async |internet| {
        nat::make_internet(internet);
        let _rendezvous = Process::start(rendezvous, "--listen 0.0.0.0:4977").await;
        let mut a = Peer::start(internet, 1, mappings[0], first).await;
        let mut b = Peer::start(internet, 2, mappings[1], second).await;
        assert_eq!(a.process.says().await, route(&b.laptop));
        assert_eq!(b.process.says().await, route(&a.laptop));

        for &change in changes {
            for laptop in [&mut a.laptop, &mut b.laptop] {
                transfer_across([&mut a.process, &mut b.process], || laptop.undergo(change)).await;
            }
        }
        let (from_a, from_b) = (data(1, PART), data(2, PART));
        let (at_a, at_b) = tokio::join!(a.process.finish(&from_a), b.process.finish(&from_b));
        assert_same(&at_a, &from_b);
        assert_same(&at_b, &from_a);
    });
}

fn direct(other: &Laptop) -> String {
    format!("a direct path to {}", other.outer_addr())
}

#[test]
#[ignore = "needs root"]
fn two_peers_punch_and_survive_a_rebinding_on_either_side() {
    survive([Mapping::Steady; 2], direct, &[Change::Rebinding]);
}

#[test]
#[ignore = "needs root"]
fn two_peers_punch_and_survive_a_change_of_interface_on_either_side() {
    survive([Mapping::Steady; 2], direct, &[Change::Interface, Change::Route]);
}

#[test]
#[ignore = "needs root"]
fn peers_that_cannot_punch_take_the_relay_and_survive_changes_there() {
    let relayed = |_: &Laptop| format!("a path through the relay at {PUBLIC}:4977");
    survive([Mapping::Steady, Mapping::Random], relayed, &[Change::Rebinding, Change::Interface]);
}
