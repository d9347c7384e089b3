//! Bytes arrive whole and in order, whatever the network does short of failing.

use super::*;

fn bad_link() -> Link {
    broadband().with(|link| {
        (link.loss, link.duplication) = (0.05, 0.05);
        (link.jitter, link.reorders) = (ms(10), true);
    })
}

#[test]
fn bytes_survive_loss_reordering_and_duplication_both_ways() {
    for seed in 0..20 {
        assert_exchanges(&mut Sim::new(seed, bad_link()), 1 << 20, secs(15));
    }
}

#[test]
fn bytes_survive_the_loss_of_three_packets_in_ten() {
    for seed in 0..100 {
        let mut sim = Sim::new(seed, broadband().with(|link| link.loss = 0.3));
        assert_exchanges(&mut sim, 200_000, secs(60));
    }
}

#[test]
fn numbers_wrap_in_the_middle_of_a_lossy_transfer() {
    for seed in 0..20 {
        let starting_at = |seq| Config { seq: Seq(seq), ..CONFIG };
        let configs = [u32::MAX - 10 * seed, (1 << 31) - 10 * seed].map(starting_at);
        let mut sim = Sim::with_configs(seed.into(), bad_link(), configs);
        assert_exchanges(&mut sim, 500_000, secs(15));
    }
}

#[test]
fn a_faultless_path_sees_each_packet_once() {
    let mut sim = Sim::new(1, broadband().with(|link| link.queue = 1 << 20));
    assert_exchanges(&mut sim, 4 << 20, secs(5));
    assert_eq!([A, B].map(|end| sim[end].connection.metrics().retransmits), [0, 0]);
}

#[test]
fn flows_that_share_a_bottleneck_keep_their_bytes_apart() {
    let mut sim = Sim::new(1, bad_link());
    let senders = [A, sim.add_flow([CONFIG; 2]), sim.add_flow([CONFIG; 2])];
    senders.iter().for_each(|&end| sim[end].app.to_write = 1 << 20);
    sim.run_until(secs(15), |sim| {
        senders.iter().all(|end| sim[end.peer()].app.bytes_read() == 1 << 20)
    });
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let run = |seed| Sim::new(seed, bad_link()).transfer(A, 300_000, secs(10));
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn small_writes_leave_at_once_and_coalesce_when_they_can() {
    let mut s = Script::new();
    assert_eq!(s.write(1), ["DATA 0"]);
    (0..100).for_each(|_| s.connection.write(b"0123456789"));
    assert_eq!(s.sent(), ["DATA 1"]);
}

#[test]
fn a_batch_gets_one_ack_which_rides_on_data_if_there_is_some() {
    let mut s = Script::new();
    (0..3).for_each(|seq| s.take(data(seq, b"x")));
    assert_eq!(s.sent(), ["ACK 3"]);
    s.take(data(3, b"x"));
    assert_eq!(s.write(1), ["DATA 0"]);
    assert_eq!(s.last.ack, Seq(4));
}
