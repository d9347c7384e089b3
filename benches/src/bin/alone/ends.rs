//! Two ends that share nothing but the loopback interface.

use std::thread;

use anyhow::Result;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;
use udx::{Socket, Stream, Udx};

#[derive(Clone, Copy)]
pub struct Setup {
    pub is_multi_threaded: bool,
    pub offload: bool,
    /// What each socket asks of the kernel in place of its default buffers.
    pub buffer: Option<usize>,
    /// The near end has one socket, and the far end this many.
    pub peers: usize,
}

impl Setup {
    pub const USUAL: Self =
        Self { is_multi_threaded: false, offload: true, buffer: None, peers: 1 };
}

struct End {
    udx: Udx,
    streams: Vec<Stream>,
    runtime: Runtime,
}

impl End {
    fn new(setup: Setup) -> Result<Self> {
        let mut builder = match setup.is_multi_threaded {
            true => Builder::new_multi_thread(),
            false => Builder::new_current_thread(),
        };
        Ok(Self { udx: Udx::new(), streams: Vec::new(), runtime: builder.enable_all().build()? })
    }

    fn bind(&self, setup: Setup) -> Result<Socket> {
        let _entered = self.runtime.enter();
        let socket = self.udx.socket_builder().offload(setup.offload).bind("127.0.0.1:0")?;
        if let Some(bytes) = setup.buffer {
            socket.set_recv_buffer_size(bytes)?;
            socket.set_send_buffer_size(bytes)?;
        }
        Ok(socket)
    }

    fn connect(&mut self, socket: &Socket, peer: &Socket) -> Result<()> {
        let stream = self.udx.stream(self.streams.len() as u32)?;
        stream.connect(socket, stream.id(), peer.local_addr())?;
        self.streams.push(stream);
        Ok(())
    }

    /// Runs a task for each stream.
    fn run<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        self,
        task: impl Fn(Stream) -> F,
    ) -> Result<Vec<T>> {
        self.runtime.block_on(async {
            let tasks: JoinSet<_> = self.streams.into_iter().map(task).collect();
            tasks.join_all().await.into_iter().collect()
        })
    }
}

pub struct Ends {
    near: End,
    far: End,
}

impl Ends {
    /// The streams are numbered from 0 at both ends.
    pub fn connect(setup: Setup, streams_per_peer: usize) -> Result<Self> {
        let (mut near, mut far) = (End::new(setup)?, End::new(setup)?);
        let hub = near.bind(setup)?;
        for _ in 0..setup.peers {
            let peer = far.bind(setup)?;
            for _ in 0..streams_per_peer {
                near.connect(&hub, &peer)?;
                far.connect(&peer, &hub)?;
            }
        }
        Ok(Self { near, far })
    }

    /// Runs each end on a thread of its own, and returns what the near end's tasks return.
    pub fn run<T, N, F>(
        self,
        near: impl Fn(Stream) -> N,
        far: impl Fn(Stream) -> F + Send,
    ) -> Result<Vec<T>>
    where
        T: Send + 'static,
        N: Future<Output = Result<T>> + Send + 'static,
        F: Future<Output = Result<()>> + Send + 'static,
    {
        thread::scope(|scope| {
            let far = scope.spawn(|| self.far.run(far));
            let results = self.near.run(near);
            far.join().expect("the far end panicked").and(results)
        })
    }
}
