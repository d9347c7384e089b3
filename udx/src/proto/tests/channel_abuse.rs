//! Reads any bytes as a story of hostile records, application calls and passing time on a connection
//! with channels, and checks what must hold through all of them. The `channels` fuzz target runs this.

use std::time::Duration;

use crate::proto::{
    ChannelId, ChannelLimits, Channels, Close, Config, Connection, Grants, MIN_CHANNEL_MEMORY,
    Path, SocketKey, Time,
};
use crate::wire::{Flags, Header, Packet, Preface, Record, Seq};

const MEMORY: usize = 256 << 10;
/// One packet that is let in may open every channel, each with a block.
const SLACK: usize = 64 << 10;

struct Story<'a> {
    input: std::slice::Iter<'a, u8>,
    connection: Connection,
    now: Time,
    held: Vec<ChannelId>,
    /// The next numbers of the peer's packets, and of ours.
    seq: u32,
    sent: Seq,
}

pub fn abuse(input: &[u8]) {
    let (timeout, seq) = (Duration::from_secs(15), Seq(0));
    let config =
        Config { timeout, send_limit: MEMORY, receive_limit: MEMORY, seq, ack: seq, seed: 0 };
    let (mut connection, now) = (Connection::new(&config), Time::ORIGIN);
    let path = Path { socket: SocketKey(0), addr: ([1; 4], 1).into(), local_ip: None };
    connection.start_path(now, path, 1, 1);
    connection.start_channels(
        now,
        ChannelLimits { channels: 16, channel_memory: MIN_CHANNEL_MEMORY },
        0,
        &[],
    );
    let mut story =
        Story { input: input.iter(), connection, now, held: Vec::new(), seq: 0, sent: seq };
    story.receive(Flags::DATA, 0, &Preface { nonce: 1 }.to_bytes());
    while let Some(&action) = story.input.next() {
        match action {
            0..100 => story.receive_record(action),
            100..240 => story.use_channels(action),
            _ => story.wait(),
        }
        story.transmit();
        assert!(story.connection.receive_memory() <= MEMORY + SLACK);
    }
}

impl Story<'_> {
    fn byte(&mut self) -> u8 {
        self.input.next().copied().unwrap_or(0)
    }

    /// Mostly small, so that a story goes on for a while before it breaks a rule.
    fn amount(&mut self) -> u64 {
        let [value, scale] = [self.byte(), self.byte()];
        u64::from(value) << if scale == 255 { 24 } else { scale % 7 }
    }

    fn receive(&mut self, flags: Flags, ahead: u32, payload: &[u8]) {
        let (seq, mut datagram) = (Seq(self.seq + ahead), Vec::new());
        Header { flags, seq, ack: self.sent, window: 1 << 20, ..Header::default() }
            .write(&mut datagram);
        datagram.extend_from_slice(payload);
        self.seq += u32::from(ahead == 0);
        self.connection.handle_packet(self.now, &Packet::parse(&datagram).expect("a packet"));
        self.connection.review_channels(self.now);
    }

    fn receive_record(&mut self, action: u8) {
        let own = self
            .held
            .last()
            .filter(|id| id.is_ours() && action.is_multiple_of(2))
            .map(|id| id.number() << 1);
        let (channel, offset) =
            (own.unwrap_or(u64::from(self.byte() % 16) << 1 | 1), self.amount());
        let (code, bytes, mut payload) = (offset as u32, [0; 1400], Vec::new());
        let bytes = &bytes[..if action < 30 { 1 } else { self.amount() as usize % 1400 }];
        let record = match action {
            0..36 => Record::Piece {
                channel,
                offset: offset * u64::from(action % 3),
                bytes,
                is_last: action == 35,
            },
            36..50 => Record::Read { channel, offset: offset * u64::from(action == 36) },
            50..60 => Record::Reset { channel, code },
            60..75 => Record::Stop { channel, offset, code },
            75..85 => Record::Channels { count: offset },
            85..96 => Record::Allowance { serial: channel, initial: code | 1, most: code | 1 },
            96 => Record::Close { code, reason: b"" },
            97 => return self.receive(Flags::END, 0, &[]),
            _ => {
                let rest = self.input.as_slice();
                return self.receive(Flags::DATA, 0, &rest[..rest.len().min(action.into())]);
            }
        };
        record.write(|part| payload.extend_from_slice(part));
        let ahead = u32::from(self.byte()).saturating_sub(240);
        self.receive(Flags::DATA, ahead, &payload);
    }

    fn use_channels(&mut self, action: u8) {
        let (amount, index) = (self.amount() as usize % 100_000, usize::from(self.byte()));
        let (room, held) = (self.connection.channel_room(usize::MAX), &mut self.held);
        let act = |channels: &mut Channels| match (
            action,
            held.get(index % held.len().max(1)).copied(),
        ) {
            (100..115, _) => held.extend(channels.poll_open().and_then(Result::ok)),
            (115..135, _) | (_, None) => held.extend(channels.poll_accept().and_then(Result::ok)),
            (135..165, Some(id)) => {
                if let Some(Ok(1..)) = channels.poll_readable(id) {
                    channels.read(id, |ready| ready.read(amount, |_| {}));
                }
            }
            (165..200, Some(id)) => {
                if let Some(Ok(_)) = channels.poll_writable(id, amount, room) {
                    let _ = channels.write(id, |queue| queue.push(&vec![0; amount]));
                }
            }
            (200..210, Some(id)) => _ = channels.poll_shutdown(id),
            (210..215, Some(id)) => _ = channels.poll_acked(id, amount as u64),
            (215..218, Some(id)) => channels.reset_reading(id, 1),
            (218..221, Some(id)) => channels.reset_writing(id, 1),
            (221..239, Some(id)) => {
                channels.on_read_half_dropped(id, amount % 2);
                channels.on_write_half_dropped(id);
                channels.release(id);
                held.retain(|&other| other != id);
            }
            _ if amount % 2 == 0 => channels.close(Close::default()),
            _ => channels.on_owner_dropped(),
        };
        self.connection.channels_mut().into_iter().for_each(act);
        self.connection.review_channels(self.now);
    }

    fn wait(&mut self) {
        self.now = self.now + Duration::from_millis(self.amount() % 5000);
        for _ in 0..4 {
            self.connection.handle_timeout(self.now);
            self.transmit();
        }
        let deadline = self.connection.poll_timeout();
        assert!(deadline.is_none_or(|deadline| deadline > self.now), "the timer spins");
    }

    /// Every payload is whole records.
    fn transmit(&mut self) {
        let (mut batch, mut idle_calls) = (Vec::new(), 0);
        while self.connection.wants_transmit() {
            let Some(transmit) =
                self.connection.poll_transmit(self.now, Grants::UNLIMITED, &mut batch)
            else {
                idle_calls += 1;
                assert!(idle_calls < 4, "the connection spins on transmitting");
                continue;
            };
            let packets = batch.chunks(transmit.segment_len).filter_map(Packet::parse);
            for Packet { header, mut payload, .. } in packets.filter(|it| it.header.is_numbered()) {
                self.sent = if header.seq == self.sent { self.sent.plus(1) } else { self.sent };
                if header.seq == Seq(0) && header.flags.has(Flags::DATA) {
                    (_, payload) = Preface::parse(payload).expect("the preface");
                }
                while Record::parse(&mut payload).expect("a whole record").is_some() {}
            }
        }
        while self.connection.poll_event().is_some() {}
    }
}
