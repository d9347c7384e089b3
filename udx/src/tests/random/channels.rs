//! Two peers do random things to many channels, over a changing network and through moves. The
//! promise must hold for each direction of each, and all memory must come back.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::{Member, Weather, choose_kernel};
use crate::sim::hosts::{Host, simulate};
use crate::sim::{for_seeds, ms, secs, spread};
use crate::{Channel, ChannelReader, ChannelWriter, Error, Peer};

/// What becomes of one direction. Both ends draw it from the channel's name.
#[derive(Clone, Copy, Debug)]
struct Plan {
    seed: u64,
    len: usize,
    /// The writer resets once it has written all, or the reader once it has read half.
    reset: Option<By>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum By {
    Writer,
    Reader,
}

impl Plan {
    fn new(run: u64, number: u64, opener: bool, writer: bool) -> Self {
        let seed = run << 32 | number << 2 | u64::from(opener) << 1 | u64::from(writer);
        let mut rng = Rng::with_seed(seed).fork();
        let reset = [Some(By::Writer), Some(By::Reader)].get(rng.usize(..10)).copied().flatten();
        Self { seed, len: spread(&mut rng, 1..=1_500_000) as usize - 1, reset }
    }

    fn bytes(self) -> Vec<u8> {
        let mut bytes = vec![0; self.len];
        Rng::with_seed(self.seed).fill(&mut bytes);
        bytes
    }

    fn is_its_reset(self, error: std::io::Error, by: By) -> bool {
        let error = error.downcast::<Error>().unwrap();
        self.reset == Some(by)
            && matches!(error, Error::ChannelReset { code, .. } if code == self.seed as u32)
    }
}

fn pause(rng: &mut Rng) -> Duration {
    ms(spread(rng, 1..=300)) * u32::from(rng.u8(..30) == 0)
}

/// Each call may be cancelled, which must lose nothing.
async fn write(mut writer: ChannelWriter, plan: Plan, mut rng: Rng) {
    let (bytes, mut written) = (plan.bytes(), 0);
    writer.set_weight(rng.u8(1..)).unwrap();
    while written < plan.len {
        let end = plan.len.min(written + spread(&mut rng, 100..=300_000) as usize);
        match timeout(ms(rng.u64(1..200)), writer.write(&bytes[written..end])).await {
            Ok(Ok(len)) => written += len,
            Ok(Err(error)) => return assert!(plan.is_its_reset(error, By::Reader), "{plan:?}"),
            Err(_) => {}
        }
        sleep(pause(&mut rng)).await;
    }
    if plan.reset == Some(By::Writer) {
        writer.reset_writing(plan.seed as u32);
    } else if let Err(error) = writer.shutdown().await {
        assert!(plan.is_its_reset(error, By::Reader), "{plan:?}");
    }
}

async fn read(mut reader: ChannelReader, plan: Plan, mut rng: Rng) {
    let (bytes, mut offset) = (plan.bytes(), 0);
    while plan.reset != Some(By::Reader) || offset < plan.len / 2 {
        let mut buffer = vec![0; spread(&mut rng, 200..=100_000) as usize];
        match timeout(ms(rng.u64(1..200)), reader.read(&mut buffer)).await {
            Ok(Ok(0)) => return assert!(offset == plan.len && plan.reset.is_none(), "{plan:?}"),
            Ok(Ok(len)) => {
                assert!(buffer[..len] == bytes[offset..offset + len], "{plan:?}");
                offset += len;
            }
            Ok(Err(error)) => return assert!(plan.is_its_reset(error, By::Writer), "{plan:?}"),
            Err(_) => {}
        }
        sleep(pause(&mut rng)).await;
    }
    reader.reset_reading(plan.seed as u32);
}

async fn converse(channel: Channel, run: u64, side: bool, mut rng: Rng) {
    let plan = |writer| Plan::new(run, channel.number(), side == channel.is_opened_here(), writer);
    let (outgoing, incoming) = (plan(side), plan(!side));
    let (reader, writer) = channel.into_split();
    tokio::join!(biased; write(writer, outgoing, rng.fork()), read(reader, incoming, rng.fork()));
}

/// Opens and accepts `count` channels, and sees each through.
async fn take_part(peer: &Peer, count: u64, run: u64, side: bool, rng: Rng) {
    let (tasks, rng) = (Mutex::new(JoinSet::new()), Mutex::new(rng));
    let serve = async |is_opener| {
        for _ in 0..count {
            let channel = if is_opener { peer.open().await } else { peer.accept().await };
            tasks.lock().spawn(converse(channel.unwrap(), run, side, rng.lock().fork()));
            let pause = pause(&mut rng.lock());
            sleep(pause).await;
        }
    };
    tokio::join!(biased; serve(true), serve(false));
    tasks.into_inner().join_all().await;
}

/// Moves to a new socket now and then, which the other end follows by roaming.
async fn wander(peer: Peer, host: Host, mut rng: Rng) {
    for _ in 0..rng.u8(..4) {
        sleep(ms(spread(&mut rng, 500..=5000))).await;
        let (id, addr) = (peer.remote_id().unwrap(), peer.remote_addr().unwrap());
        if peer.change_remote(&host.bind(), id, addr).is_ok() {
            let _ = peer.path_confirmed().await;
        }
    }
}

#[test]
fn the_promise_holds_for_every_channel_through_loss_moves_and_cancellation() {
    for_seeds(100, |seed| {
        simulate(seed, async |world| {
            let mut rng = Rng::with_seed(seed).fork();
            choose_kernel(&world, &mut rng);
            let weather = Weather::new(&mut rng);
            let members = Arc::new([(); 2].map(|()| Member::new(&world, weather, &mut rng)));
            let (client, server) = (&members[0].host, &members[1].host);
            let streams = <[_; 2]>::from(crate::tests::dial(client, server).await);
            let [a, b] = streams.map(|stream| {
                let limits = Peer::builder().channel_limit(spread(&mut rng, 17..=200) as u32);
                limits
                    .channel_receive_limit(spread(&mut rng, 33 << 10..=16 << 20) as usize)
                    .build(stream)
                    .unwrap()
            });
            tokio::spawn(weather.run(world.clone(), vec![client.site, server.site], rng.fork()));
            tokio::spawn(wander(a.clone(), client.clone(), rng.fork()));
            let watched = members.clone();
            let watch = tokio::spawn(async move {
                for _ in 0..1000 {
                    watched.iter().for_each(Member::check_memory);
                    sleep(ms(50)).await;
                }
            });

            let count = spread(&mut rng, 1..=40);
            tokio::join!(biased; take_part(&a, count, seed, false, rng.fork()), take_part(&b, count, seed, true, rng.fork()));
            a.close(7, b"done").await;
            assert!(matches!(b.accept().await, Err(Error::PeerClosed { code: 7, .. })));
            tokio::try_join!(a.closed(), b.closed()).unwrap();
            drop((a, b));
            watch.await.unwrap();
            sleep(secs(150)).await;
            members.iter().for_each(Member::check_nothing_is_left);
        });
    });
}
