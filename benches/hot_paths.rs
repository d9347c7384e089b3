//! The work done for each packet, with no system calls in the way.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use udx_benches::proto::{Config, Connection, Grants, Path, SocketKey, Time};
use udx_benches::wire::{Flags, Header, Packet, Seq};

/// Two connections on a path with no delay worth the name.
struct Pair {
    sender: Connection,
    receiver: Connection,
    now: Time,
    batch: Vec<u8>,
    packets: u64,
}

impl Pair {
    fn new() -> Self {
        let limit = 32 << 20;
        let (timeout, seq) = (Duration::from_secs(15), Seq(0));
        let config =
            Config { timeout, send_limit: limit, receive_limit: limit, seq, ack: seq, seed: 0 };
        let [sender, receiver] = [(); 2].map(|()| {
            let mut connection = Connection::new(&config);
            let path =
                Path { socket: SocketKey(0), addr: ([127, 0, 0, 1], 1).into(), local_ip: None };
            connection.start_path(Time::ORIGIN, path, 1, 1);
            connection
        });
        Self { sender, receiver, now: Time::ORIGIN, batch: Vec::new(), packets: 0 }
    }

    /// Runs until all that is written is read and acknowledged, losing one packet in `period`.
    fn deliver(&mut self, period: u64) {
        while self.sender.acked() < self.sender.written() {
            self.now = self.now + Duration::from_micros(20);
            self.sender.handle_timeout(self.now);
            carry(&mut self.sender, &mut self.receiver, self.now, &mut self.batch, || {
                self.packets += 1;
                !self.packets.is_multiple_of(period)
            });
            self.receiver.read(usize::MAX, |piece| _ = black_box(piece));
            self.now = self.now + Duration::from_micros(20);
            carry(&mut self.receiver, &mut self.sender, self.now, &mut self.batch, || true);
        }
    }
}

fn carry(
    from: &mut Connection,
    to: &mut Connection,
    now: Time,
    batch: &mut Vec<u8>,
    mut survives: impl FnMut() -> bool,
) {
    while let Some(transmit) = from.poll_transmit(now, Grants::UNLIMITED, batch) {
        for datagram in batch.chunks(transmit.segment_len).filter(|_| survives()) {
            to.handle_packet(now, &Packet::parse(datagram).expect("our own packet"));
        }
    }
}

fn parsing(criterion: &mut Criterion) {
    let mut datagram = Vec::new();
    Header { flags: Flags::DATA, ..Header::default() }.write(&mut datagram);
    datagram.resize(1472, 7);
    criterion.bench_function("parse a packet", |b| b.iter(|| Packet::parse(black_box(&datagram))));
}

fn streams(criterion: &mut Criterion) {
    const NEVER: u64 = u64::MAX;
    let data = vec![7; 256 << 10];
    let mut group = criterion.benchmark_group("write, send, receive, read, acknowledge");
    for (name, len, write_size, loss_period) in [
        ("bulk", data.len(), 64 << 10, NEVER),
        ("bulk with 2% loss", data.len(), 64 << 10, 50),
        ("64-byte writes", data.len(), 64, NEVER),
        ("one small packet", 64, 64, NEVER),
    ] {
        let mut pair = Pair::new();
        group.throughput(Throughput::Bytes(len as u64)).bench_function(name, |b| {
            b.iter(|| {
                data[..len].chunks(write_size).for_each(|write| pair.sender.write(write));
                pair.deliver(loss_period);
            });
        });
    }
    group.finish();
}

criterion_group!(hot_paths, parsing, streams);
criterion_main!(hot_paths);
