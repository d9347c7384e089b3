//! A peer with the habits of udx-native.

use super::*;

#[test]
fn packets_beyond_its_fiftieth_range_are_not_taken_for_lost() {
    let (mut s, mut native) = (Script::new(), NativeReceiver::default());
    s.write_packets(0..400);
    let mut arriving = Vec::from_iter((1..400).step_by(2));
    let mut resent = Vec::new();
    while !arriving.is_empty() {
        let mut sent = s.wait(ms(20));
        for seq in arriving.drain(..) {
            let ack = native.answer(0, Seq(seq));
            s.connection.handle_packet(s.now, &Packet::parse(&ack).unwrap());
            sent.extend(s.sent());
        }
        arriving.extend(sent.iter().map(|text| text["DATA ".len()..].parse::<u32>().unwrap()));
        resent.extend_from_slice(&arriving);
    }
    assert_eq!(resent, Vec::from_iter((0..400).step_by(2)));
    assert_eq!(s.connection.acked(), 400);
}

/// Of 400 packets every other one has arrived, and the 50 that it could ask for are resent.
fn with_a_full_list() -> (Script, Incoming) {
    let mut s = Script::new();
    s.write_packets(0..400);
    s.wait(ms(20));
    let list = |ack: u32| sack(ack, (0..50).map(|run| (ack + 2 * run + 1, ack + 2 * run + 2)));
    assert_eq!([s.receive(list(0)), s.wait(ms(5))].concat().len(), 50);
    (s, list(2))
}

#[test]
fn a_probe_is_a_packet_that_it_can_report() {
    let (mut s, _) = with_a_full_list();
    assert_eq!(s.wait(ms(70)), ["DATA 98"]);
}

#[test]
fn what_it_cannot_report_leaves_the_flight_and_is_resent_only_once_missed() {
    let (mut s, after_one_repair) = with_a_full_list();
    s.wait(ms(20));
    assert_eq!(s.receive(after_one_repair), ["DATA 100"]);
    let weight = 1 + 48;
    assert_eq!(s.connection.metrics().in_flight, 50 * weight);
    // Its data carries no list, which does not mean that the rest is lost.
    assert_eq!(s.receive(data(0, b"x").ack(4)), ["ACK 1"]);
}

/// Sends for 100 round trips, and returns the Mbit/s.
fn rate_to_native(seed: u64, link: Link) -> f64 {
    let span = link.delay * 200;
    let mut sim = Sim::new(seed, link);
    sim[B].native = Some(NativeReceiver::default());
    sim[A].app.to_write = u64::MAX;
    sim.run_for(span);
    sim[A].connection.acked() as f64 * 8e-6 / span.as_secs_f64()
}

#[test]
fn an_overflow_that_leaves_more_than_fifty_gaps_is_repaired_at_speed() {
    for (queue, loss) in [(10, 0.0), (10, 0.02), (40, 0.02)] {
        for seed in 0..3 {
            let rate = rate_to_native(seed, link(100, ms(40), ms(queue)).with(|it| it.loss = loss));
            assert!(rate >= 75.0, "{rate:.1} Mbit/s with {queue} ms of queue and loss {loss}");
        }
    }
}

#[test]
fn heavy_random_loss_costs_no_more_than_its_list_forces() {
    // Fifty repairs a round trip at 10% loss are 450 packets, or 26 Mbit/s.
    for seed in 0..4 {
        let rate = rate_to_native(seed, link(100, ms(200), ms(100)).with(|it| it.loss = 0.1));
        assert!(rate >= 20.0, "{rate:.1} Mbit/s");
    }
}

#[test]
fn its_last_data_and_its_end_share_a_packet() {
    let mut s = Script::new();
    assert_eq!(s.receive(packet(Flags::DATA | Flags::END, 1, b"b")), ["ACK 0 SACK 1..2"]);
    assert_eq!(s.receive(data(0, b"a")), ["ACK 2"]);
    assert_eq!((s.read(), s.connection.has_peer_ended()), (b"ab".to_vec(), true));
}

#[test]
fn it_forgets_a_closed_stream_so_a_lost_last_ack_is_never_repeated() {
    let mut sim = Sim::new(1, broadband());
    sim[B].app.finishes = true;
    sim.transfer(A, 10_000, secs(1));
    sim.run_for(ms(100));
    sim.link(B).is_down = true;
    sim[A].app.finishes = true;
    sim.run_until(secs(1), |sim| sim[B].connection.outcome() == Some(Ok(())));
    sim[B].is_gone = true;
    // Nothing tells that from an outage in which the END itself is lost.
    sim.run_until(secs(16), |sim| sim[A].connection.outcome() == Some(Ok(())));
}

#[test]
fn its_heartbeat_is_answered_and_nothing_else_in_it_is_read() {
    let mut s = Script::new();
    s.write(1);
    let heartbeat = packet(Flags::HEARTBEAT | Flags::DATA, 0, b"x").ack(1).window(0);
    assert_eq!(s.receive(heartbeat), ["ACK 0"]);
    assert_eq!((s.connection.acked(), s.connection.readable()), (0, 0));
    assert_eq!(s.write(1), ["DATA 1"]);
}

#[test]
fn its_messages_take_no_number_and_get_no_ack() {
    let (mut s, mut datagram) = (Script::new(), Vec::new());
    s.connection.write_message(s.now, b"hi", &mut datagram);
    let message = s.connection.handle_packet(s.now, &Packet::parse(&datagram).unwrap());
    assert_eq!(message, Some(&b"hi"[..]));
    assert_eq!(s.sent(), NOTHING);
    assert_eq!(s.receive(data(0, b"x")), ["ACK 1"]);
    assert_eq!(s.write(1), ["DATA 0"]);
}

/// It counts packets in flight against the window, and resends without a look at it.
#[test]
fn there_is_room_for_all_that_it_sends_into_a_window() {
    let mut s = Script::with(Config { receive_limit: 1 << 20, ..CONFIG });
    s.receive(data(1, &[0; FULL]));
    let mut next = 2;
    while s.last.window > 0 {
        let packets = (s.last.window / FULL as u32).max(1);
        (next..next + packets).for_each(|seq| s.take(data(seq, &[0; FULL])));
        next += packets;
        s.sent();
    }
    assert_eq!(s.receive(data(0, &[0; FULL])), [format!("ACK {next}")]);
    assert_eq!(s.connection.metrics().dropped, 0);
}
