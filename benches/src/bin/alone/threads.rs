//! Whether threads that share a `Udx` slow each other. Each has a runtime and a socket of its own,
//! which holds both ends of its streams, so that the threads share nothing else.

use std::thread;
use std::time::Instant;

use anyhow::Result;
use tokio::runtime::Builder;
use tokio::task::JoinSet;
use udx::{Stream, Udx};

use crate::speed::{SPAN, drain, echo, flood, ping};

const THREADS: usize = 2;
const EXCHANGES_AT_ONCE: usize = 100;

/// Megabits per second on all threads: with one `Udx`, and with one for each.
pub fn bulk() -> Result<[f64; 2]> {
    let bytes = shared_and_not(1, flood, drain)?;
    Ok(bytes.map(|per_second| per_second * 8.0 / 1e6))
}

/// Round trips of 64 bytes per second on all threads: with one `Udx`, and with one for each.
pub fn exchanges() -> Result<[f64; 2]> {
    let count = |near, until| async move { Ok(ping(near, 64, until).await?.len()) };
    shared_and_not(EXCHANGES_AT_ONCE, count, echo)
}

fn shared_and_not<N, F>(
    streams: usize,
    near: fn(Stream, Instant) -> N,
    far: fn(Stream) -> F,
) -> Result<[f64; 2]>
where
    N: Future<Output = Result<usize>> + Send + 'static,
    F: Future<Output = Result<()>> + Send + 'static,
{
    let on_thread = |udx: Udx, until| {
        Builder::new_current_thread().enable_all().build()?.block_on(async {
            let (socket, mut counts) = (udx.bind("127.0.0.1:0")?, JoinSet::new());
            for _ in 0..streams {
                let (one, other) = (udx.stream_builder().build()?, udx.stream_builder().build()?);
                one.connect(&socket, other.id(), socket.local_addr())?;
                other.connect(&socket, one.id(), socket.local_addr())?;
                counts.spawn(near(one, until));
                tokio::spawn(far(other));
            }
            counts.join_all().await.into_iter().sum::<Result<usize>>()
        })
    };
    let rate = |roots: [Udx; THREADS]| -> Result<f64> {
        let started = Instant::now();
        let total = thread::scope(|scope| {
            let threads = roots.map(|udx| scope.spawn(move || on_thread(udx, started + SPAN)));
            threads.map(|thread| thread.join().expect("a thread panicked")).into_iter().sum::<Result<usize>>()
        });
        Ok(total? as f64 / started.elapsed().as_secs_f64())
    };
    let shared = Udx::new();
    Ok([rate([(); THREADS].map(|()| shared.clone()))?, rate([(); THREADS].map(|()| Udx::new()))?])
}
