//! `punch` with no NAT in the way. `tests/netns` has the real ones.

use crate::support::process::{Process, example};
use crate::support::run;
use crate::{assert_prints, swap_files};

async fn join(rendezvous: &Process, arguments: &str) -> Process {
    Process::start(example("punch"), &format!("--connect {} {arguments}", rendezvous.addr())).await
}

#[test]
fn it_runs_all_three_by_itself() {
    for (arguments, route) in [("", "Bob has a direct path"), ("--relay", "through the relay")] {
        let punch = example("punch");
        let phrases = [route, r#"Alice reads "hello from Bob""#];
        run(async move || assert_prints(punch, arguments, &phrases).await);
    }
}

#[test]
fn peers_are_paired_by_topic_and_a_direct_path_outlives_the_rendezvous() {
    let punch = example("punch");
    run(async || {
        let mut rendezvous = Process::start(punch, "--listen 127.0.0.1:0").await;
        let mut alice = join(&rendezvous, "--topic tea").await;
        let _stranger = join(&rendezvous, "--topic coffee").await;
        let mut bob = join(&rendezvous, "--topic tea").await;
        assert_eq!(alice.says().await, format!("a direct path to 127.0.0.1:{}", bob.addr().port()));
        assert_eq!(bob.says().await, format!("a direct path to 127.0.0.1:{}", alice.addr().port()));
        rendezvous.child.kill().await.unwrap();
        swap_files(alice, bob).await;
    });
}

#[test]
fn both_peers_take_the_relay_if_one_does_not_punch() {
    let punch = example("punch");
    run(async || {
        let rendezvous = Process::start(punch, "--listen 127.0.0.1:0").await;
        let mut alice = join(&rendezvous, "--topic tea").await;
        let mut bob = join(&rendezvous, "--topic tea --relay").await;
        let relayed = format!("a path through the relay at {}", rendezvous.addr());
        assert_eq!([alice.says().await, bob.says().await], [&*relayed; 2]);
        swap_files(alice, bob).await;
    });
}
