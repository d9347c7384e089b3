//! Random use of the handles from many threads, in search of deadlocks and lost wake-ups.
//!
//! `UDX_STRESS_ROUNDS` asks for more rounds than the default.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::{JoinSet, yield_now};
use udx::{ReadHalf, Socket, Stream, StreamHandle, Udx, Verdict, WriteHalf};

use crate::support::*;

/// Enough that they have to take turns on their path.
const PAIRS: u32 = 12;

/// How a round ends.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    /// Nothing is aborted, so every byte must arrive.
    Clean,
    Destroy,
    DropHalves,
    Shutdown,
}

async fn dawdle(random: &mut Rng) {
    for _ in 0..random.u8(..20) {
        yield_now().await;
    }
}

/// Writes in all ways, and first tries each write in a call that is cancelled if it has to wait.
async fn write(mut writer: WriteHalf, sent: Arc<Vec<u8>>, mut random: Rng) -> udx::Result<()> {
    let mut left = &sent[..];
    while !left.is_empty() {
        let piece = &left[..random.usize(1..=left.len().min(40 * KIB))];
        let written = match random.u8(..4) {
            0 => at_once(writer.write(piece)).map_or(Ok(0), typed)?,
            1 => typed(writer.write(piece).await)?,
            2 => writer.write_bytes(piece.to_vec().into()).await.map(|_| piece.len())?,
            _ => writer.acked().await.map(|()| 0)?,
        };
        left = &left[written..];
    }
    typed(writer.shutdown().await)
}

/// Reads in all ways, some of them cancelled. It gets everything, or a prefix and an error.
async fn read(mut reader: ReadHalf, sent: Arc<Vec<u8>>, mut random: Rng) -> udx::Result<usize> {
    let (mut buffer, mut len) = (vec![0; 20 * KIB], 0);
    loop {
        let buffer = &mut buffer[..random.usize(1..20 * KIB)];
        let chunk = match random.u8(..3) {
            0 => match at_once(reader.read_chunk()) {
                Some(chunk) => chunk?.unwrap_or_default(),
                None => continue,
            },
            1 => reader.read_chunk().await?.unwrap_or_default(),
            _ => typed(reader.read(buffer).await).map(|len| buffer[..len].to_vec().into())?,
        };
        if chunk.is_empty() {
            return Ok(len);
        }
        assert_same(&chunk, &sent[len..][..chunk.len()]);
        len += chunk.len();
    }
}

/// Moves the stream about and pokes at it, then waits for its last event.
async fn meddle(stream: StreamHandle, sockets: Vec<Socket>, ending: Ending, mut random: Rng) {
    for _ in 0..10 {
        dawdle(&mut random).await;
        let socket = random.choice(&sockets).unwrap();
        // Any of these may find the stream or the socket closed.
        let _ = match random.u8(..6) {
            0 | 1 => {
                stream.change_remote(socket, stream.id(), stream.remote_addr().unwrap()).map(drop)
            }
            2 => stream.send_message(b"poke").await,
            3 => stream.set_keepalive(random.bool().then_some(Duration::from_millis(5))),
            4 => socket.send_to_with_ttl(b"poke", socket.local_addr(), 5).await,
            _ => socket.streams().iter().try_for_each(|other| other.try_send_message(b"")),
        };
    }
    if ending == Ending::Destroy && random.bool() {
        stream.destroy();
    }
    // If the one packet that tells of a reset is lost, this finds out.
    let _ = stream.set_keepalive(Some(Duration::from_millis(100)));
    while stream.next_event().await.is_some() {}
}

async fn play(
    stream: Stream,
    sockets: Vec<Socket>,
    sent: Arc<Vec<u8>>,
    ending: Ending,
    mut random: Rng,
) {
    stream.set_firewall(|_, _| Verdict::Accept);
    let handle = stream.handle();
    let (reader, writer) = stream.into_split();
    let meddler = tokio::spawn(meddle(handle.clone(), sockets, ending, random.fork()));
    let writer = tokio::spawn(write(writer, sent.clone(), random.fork()));
    let reader = tokio::spawn(read(reader, sent.clone(), random.fork()));
    if ending == Ending::DropHalves && random.bool() {
        dawdle(&mut random).await;
        writer.abort();
        reader.abort();
    }
    let (written, read) = (writer.await, reader.await);
    for error in [written.as_ref().err(), read.as_ref().err()].into_iter().flatten() {
        assert!(error.is_cancelled(), "{error}");
    }
    // A writer that is dropped early ends its stream early, which is no fault of the stream.
    if let (Ok(Ok(len)), false) = (&read, ending == Ending::DropHalves) {
        assert_eq!(*len, sent.len());
    }
    let closed = handle.closed().await;
    if ending == Ending::Clean {
        written.unwrap().and(read.unwrap().map(drop)).and(closed).unwrap();
    }
    meddler.await.unwrap();
}

async fn round(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let endings = [Ending::Clean, Ending::Destroy, Ending::DropHalves, Ending::Shutdown];
    let ending = endings[seed as usize % endings.len()];
    println!("seed {seed}: {ending:?}");
    let timeout = Duration::from_secs(if ending == Ending::Clean { 30 } else { 1 });
    let hosts = [(); 2]
        .map(|()| Host::with(Udx::builder().timeout(timeout).stream_receive_limit(256 * KIB)));
    let sockets = hosts
        .each_ref()
        .map(|it| vec![it.socket.clone(), it.sibling().socket, it.sibling().socket]);

    let mut tasks = JoinSet::new();
    for id in 1..=PAIRS {
        let sent = Arc::new(data(seed, random.usize(..400 * KIB)));
        let (a, b) = hosts[0].pair(&hosts[1], id);
        for (stream, sockets) in [a, b].into_iter().zip(&sockets) {
            tasks.spawn(play(stream, sockets.clone(), sent.clone(), ending, random.fork()));
        }
    }
    // The first socket of each side stays, as that is where the peers send to.
    for socket in sockets.iter().flat_map(|sockets| sockets[1..].to_vec()) {
        let mut random = random.fork();
        tasks.spawn(async move {
            dawdle(&mut random).await;
            socket.close().await;
        });
    }
    if ending == Ending::Shutdown {
        tokio::time::sleep(Duration::from_millis(random.u64(..10))).await;
        hosts[0].udx.shutdown();
    }
    tasks.join_all().await;
    for host in hosts {
        host.socket.close().await;
        let stats = host.udx.stats();
        assert_eq!(
            [stats.sockets, stats.streams, stats.lingering_streams, stats.receive_memory],
            [0; 4]
        );
    }
}

#[test]
fn handles_survive_random_use_from_many_threads() {
    let rounds = std::env::var("UDX_STRESS_ROUNDS").map_or(20, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        run_threaded(async move || round(seed).await);
    }
}
