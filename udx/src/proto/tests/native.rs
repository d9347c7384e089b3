//! A peer with the habits of udx-native.

use std::collections::BTreeSet;

use super::*;

/// Acknowledges every packet, with the lowest 50 ranges that it holds.
#[derive(Default)]
struct NativeReceiver {
    next: u32,
    held: BTreeSet<u32>,
}

impl NativeReceiver {
    fn answer(&mut self, seq: u32) -> Incoming {
        self.held.extend((seq >= self.next).then_some(seq));
        while self.held.remove(&self.next) {
            self.next += 1;
        }
        let held = Vec::from_iter(self.held.iter().copied());
        let runs = held.chunk_by(|a, b| a + 1 == *b).map(|run| (run[0], run[run.len() - 1] + 1));
        sack(self.next, runs.take(50))
    }
}

#[test]
fn packets_beyond_its_fiftieth_range_are_not_taken_for_lost() {
    let (mut s, mut native) = (Script::new(), NativeReceiver::default());
    s.write_packets(0..400);
    let mut arriving = Vec::from_iter((1..400).step_by(2));
    let mut resent = Vec::new();
    while !arriving.is_empty() {
        let mut sent = s.wait(ms(20));
        arriving.drain(..).for_each(|seq| sent.extend(s.receive(native.answer(seq))));
        arriving.extend(sent.iter().map(|text| text["DATA ".len()..].parse::<u32>().unwrap()));
        resent.extend_from_slice(&arriving);
    }
    assert_eq!(resent, Vec::from_iter((0..400).step_by(2)));
    assert_eq!(s.connection.acked(), 400);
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
    s.connection.write_unnumbered(s.now, Flags::MESSAGE, b"hi", &mut datagram);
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
