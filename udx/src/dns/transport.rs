//! Hickory's sockets to one name server. Its own know a server only by its IP address, which
//! leaves out the link of a link-local one.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use hickory_resolver::net::runtime::{
    DnsUdpSocket, RuntimeProvider, TokioHandle, TokioRuntimeProvider, TokioTime,
};
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

type Opening<T> = Pin<Box<dyn Future<Output = io::Result<T>> + Send>>;

#[derive(Clone)]
pub struct Transport {
    server: SocketAddr,
    tokio: TokioRuntimeProvider,
}

impl Transport {
    pub fn new(server: SocketAddr) -> Self {
        Self { server, tokio: TokioRuntimeProvider::default() }
    }
}

impl RuntimeProvider for Transport {
    type Handle = TokioHandle;
    type Timer = TokioTime;
    type Udp = Connected;
    type Tcp = <TokioRuntimeProvider as RuntimeProvider>::Tcp;

    fn create_handle(&self) -> TokioHandle {
        self.tokio.create_handle()
    }

    fn connect_tcp(
        &self,
        _: SocketAddr,
        local: Option<SocketAddr>,
        timeout: Option<Duration>,
    ) -> Opening<Self::Tcp> {
        self.tokio.connect_tcp(self.server, local, timeout)
    }

    fn bind_udp(&self, local: SocketAddr, _: SocketAddr) -> Opening<Connected> {
        let server = self.server;
        Box::pin(async move {
            let socket = UdpSocket::bind(local).await?;
            socket.connect(server).await?;
            Ok(Connected(socket))
        })
    }
}

pub struct Connected(UdpSocket);

impl DnsUdpSocket for Connected {
    type Time = TokioTime;

    fn poll_recv_from(
        &self,
        cx: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, SocketAddr)>> {
        let mut buffer = ReadBuf::new(buffer);
        self.0.poll_recv_from(cx, &mut buffer).map_ok(|from| (buffer.filled().len(), from))
    }

    /// Unlike a poll, this wakes when the port turns out to be closed, and so saves the timeout.
    fn recv_from<'this, 'buffer, 'call>(
        &'this self,
        buffer: &'buffer mut [u8],
    ) -> Pin<Box<dyn Future<Output = io::Result<(usize, SocketAddr)>> + Send + 'call>>
    where
        'this: 'call,
        'buffer: 'call,
    {
        Box::pin(self.0.recv_from(buffer))
    }

    fn poll_send_to(
        &self,
        cx: &mut Context,
        data: &[u8],
        _: SocketAddr,
    ) -> Poll<io::Result<usize>> {
        self.0.poll_send(cx, data)
    }
}
