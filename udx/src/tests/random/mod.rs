//! Hosts hold many random conversations over a random, changing network. The promise must hold for
//! each stream, memory must stay within its limits, and a stream whose own path works and whose
//! reader reads must make progress, whatever its neighbours do.

mod channels;
mod conversation;
mod exchange;
mod weather;

use fastrand::Rng;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::conversation::Conversation;
use self::weather::Weather;
use crate::Udx;
use crate::sim::hosts::{Host, Kernel, World, simulate};
use crate::sim::{for_seeds, ms, secs, spread};

/// A stream that holds nothing may take one packet beyond the total, into a block of its own.
const SLACK_PER_STREAM: usize = 16 << 10;

#[test]
fn the_promise_holds_on_whole_hosts_whatever_the_neighbours_do() {
    for_seeds(300, |seed| drop(trial(seed)));
}

#[test]
fn a_seed_repeats_its_run() {
    (0..5).for_each(|seed| assert_eq!(trial(seed), trial(seed)));
}

/// Returns the bytes that each host sent.
fn trial(seed: u64) -> Vec<u64> {
    simulate(seed, async |world| {
        let mut rng = Rng::with_seed(seed).fork();
        choose_kernel(&world, &mut rng);
        let weather = Weather::new(&mut rng);
        let members =
            Vec::from_iter((0..rng.u8(2..=4)).map(|_| Member::new(&world, weather, &mut rng)));
        let hosts = Vec::from_iter(members.iter().map(|member| member.host.clone()));
        let sites = hosts.iter().map(|host| host.site).collect();
        tokio::spawn(weather.run(world.clone(), sites, rng.fork()));

        let mut conversations = JoinSet::new();
        let is_chatty = rng.u8(..20) == 0;
        for number in 1..=spread(&mut rng, if is_chatty { 16..=32 } else { 2..=24 }) as u32 {
            let rng = rng.fork();
            let conversation = Conversation::new(&world, &hosts, number, is_chatty, rng);
            conversations.spawn(conversation.run(weather));
        }
        while !conversations.is_empty() {
            if let Ok(Some(outcome)) = timeout(ms(50), conversations.join_next()).await {
                outcome.unwrap();
            }
            members.iter().for_each(Member::check_memory);
        }
        sleep(secs(150)).await;
        members.iter().for_each(Member::check_nothing_is_left);
        hosts.iter().map(|host| host.udx.stats().traffic.bytes_sent).collect()
    })
}

fn choose_kernel(world: &World, rng: &mut Rng) {
    let send_buffer = rng.bool().then(|| spread(rng, 4 << 10..=256 << 10) as usize);
    world.set_kernel(Kernel { is_ipv6: rng.bool(), coalesces: rng.bool(), send_buffer });
}

struct Member {
    host: Host,
    total_receive_limit: usize,
}

impl Member {
    fn new(world: &World, weather: Weather, rng: &mut Rng) -> Self {
        let total_receive_limit = spread(rng, 1 << 20..=512 << 20) as usize;
        let settings = Udx::builder()
            .total_receive_limit(total_receive_limit)
            .stream_receive_limit(spread(rng, 65 << 10..=32 << 20) as usize)
            .stream_send_limit(spread(rng, 16 << 10..=32 << 20) as usize);
        let host = world.host_at(world.site(weather.link(rng), None), settings);
        Self { host, total_receive_limit }
    }

    fn check_memory(&self) {
        let stats = self.host.udx.stats();
        let slack = (stats.streams + stats.lingering_streams) * SLACK_PER_STREAM;
        assert!(stats.receive_memory <= self.total_receive_limit + slack, "{stats:?}");
    }

    fn check_nothing_is_left(&self) {
        let stats = self.host.udx.stats();
        let left =
            [stats.streams, stats.lingering_streams, stats.receive_memory, stats.send_memory];
        assert_eq!((left, stats.sockets), ([0; 4], 1), "{stats:?}");
    }
}
