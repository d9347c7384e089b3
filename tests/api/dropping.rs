//! Dropping and destroying.

use std::io::ErrorKind;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use udx::{Error, Udx};

use crate::assert_is;
use crate::support::raw::RawPeer;
use crate::support::*;

#[test]
fn a_dropped_stream_delivers_what_was_written_even_with_its_socket_and_udx_dropped() {
    run(async || {
        let (mut a, mut b, link) = Host::new().linked_pair(&Host::new());
        link.make_lossy();
        a.write_bytes(data(1, MIB).into()).await.unwrap();
        drop(a);
        assert_same(&read_all(&mut b).await, &data(1, MIB));
    });
}

#[test]
fn dropping_with_unread_data_resets_the_peer() {
    run(async || {
        for has_peeked in [false, true] {
            let (mut a, mut b) = pair();
            b.write_frame(b"unread").await.unwrap().await.unwrap();
            if has_peeked {
                a.fill_buf().await.unwrap();
            }
            drop(a);
            assert_is!(b.read_chunk().await, Err(Error::Reset));
        }
    });
}

#[test]
fn data_for_a_dropped_stream_resets_its_sender() {
    run(async || {
        let (a, mut b) = pair();
        drop(a);
        assert_eq!(read_all(&mut b).await, b"");
        let receipt = b.write_frame(b"too late").await.unwrap();
        assert_is!(receipt.await, Err(Error::Reset));
    });
}

#[test]
fn the_peer_of_a_dropped_stream_can_still_close_cleanly() {
    run(async || {
        let (a, mut b) = pair();
        let handle = a.handle();
        drop(a);
        handle.closed().await.unwrap();
        exchange(&mut b, b"", b"").await;
    });
}

#[test]
fn dropping_the_write_half_ends_only_its_direction() {
    run(async || {
        let (a, mut b) = pair();
        let (mut reader, _) = a.into_split();
        assert_eq!(read_all(&mut b).await, b"");
        exchange(&mut b, b"reply", b"").await;
        assert_eq!(read_all(&mut reader).await, b"reply");
    });
}

#[test]
fn dropping_the_read_half_leaves_the_write_half_working() {
    run(async || {
        let (a, mut b) = pair();
        let (_, mut writer) = a.into_split();
        writer.write_all(b"still here").await.unwrap();
        writer.shutdown().await.unwrap();
        assert_eq!(read_all(&mut b).await, b"still here");
    });
}

#[test]
fn a_dropped_stream_gives_up_on_a_silent_peer_and_on_a_stalled_one() {
    run(async || {
        let (here, there) =
            (Host::impatient(), Host::with(Udx::builder().stream_receive_limit(64 * KIB)));
        let silent = RawPeer::facing(&here.socket).await;
        let (stalled, _reader) = here.pair(&there, 1);
        for mut stream in [stalled, here.stream(2, silent.addr())] {
            stream.write_bytes(data(1, MIB).into()).await.unwrap();
            let handle = stream.handle();
            drop(stream);
            assert_is!(handle.closed().await, Err(Error::TimedOut { .. }));
        }
        assert!(here.socket.is_idle());
    });
}

#[test]
fn destroy_aborts_both_sides_and_is_never_taken_for_the_end() {
    run(async || {
        let (mut a, mut b) = pair();
        a.write_bytes("prefix".into()).await.unwrap().await.unwrap();
        b.write_bytes("dropped".into()).await.unwrap().await.unwrap();
        a.destroy();
        a.destroy();
        assert_is!(a.read_chunk().await, Err(Error::Destroyed));
        assert_eq!(a.write(b"x").await.unwrap_err().kind(), ErrorKind::ConnectionAborted);

        let mut got = Vec::new();
        assert_eq!(b.read_to_end(&mut got).await.unwrap_err().kind(), ErrorKind::ConnectionReset);
        assert_eq!(got, b"prefix");
        assert_is!(b.read_chunk().await, Err(Error::Reset));
    });
}

#[test]
fn destroying_with_unread_data_is_an_error_even_after_the_peers_end() {
    run(async || {
        let (mut a, mut b) = pair();
        b.write_all(b"unread").await.unwrap();
        b.shutdown().await.unwrap();
        a.destroy();
        assert_is!(a.read_chunk().await, Err(Error::Destroyed));
    });
}

#[test]
fn destroy_does_nothing_to_a_closed_stream() {
    run(async || {
        let (mut a, mut b) = pair();
        swap(&mut a, &mut b, 1).await;
        a.destroy();
        a.closed().await.unwrap();
    });
}

#[test]
fn a_socket_closes_itself_when_it_has_neither_handles_nor_streams() {
    run(async || {
        let host = Host::new();
        let (mut a, mut b) = host.pair(&Host::new(), 1);
        let Host { udx, socket } = host;
        drop(socket);
        transfer(&mut a, &mut b, KIB).await;
        assert_eq!(udx.stats().sockets, 1);
        swap(&mut a, &mut b, KIB).await;
        until(|| udx.stats().sockets == 0).await;
        udx.bind(a.local_addr().unwrap()).unwrap();
    });
}
