//! Frames with a 3-byte length prefix.

use tokio::io::AsyncWriteExt;
use udx::{Error, MAX_FRAME_LEN};

use crate::assert_is;
use crate::support::*;

#[test]
fn frames_up_to_the_longest_arrive_whole() {
    run(async || {
        let (mut a, mut b) = pair();
        let frames = [0, 1, 1149, 1150, 65_536, MAX_FRAME_LEN, 0].map(|len| data(1, len));
        let write = async {
            for frame in &frames {
                a.write_frame(frame).await.unwrap();
            }
            let refused = a.write_frame(&vec![0; MAX_FRAME_LEN + 1]).await;
            assert_is!(refused, Err(Error::FrameTooLarge { limit: MAX_FRAME_LEN, .. }));
            a.shutdown().await.unwrap();
        };
        let read = async {
            for frame in &frames {
                assert_same(&b.read_frame().await.unwrap().unwrap(), frame);
            }
            assert_is!(b.read_frame().await, Ok(None));
        };
        tokio::join!(write, read);
    });
}

#[test]
fn the_prefix_is_three_bytes_little_endian() {
    run(async || {
        let (mut a, mut b) = pair();
        a.write_frame(&[9; 0x01_02_03]).await.unwrap().await.unwrap();
        drop(a);
        assert_eq!(read_all(&mut b).await[..4], [3, 2, 1, 9]);
    });
}

#[test]
fn a_lower_limit_holds_for_reading_and_writing() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let mut strict = here.udx.stream_builder().id(1).max_frame_len(10).build().unwrap();
        strict.connect(&here.socket, 1, there.addr()).unwrap();
        let mut lax = there.stream(1, here.addr());
        strict.write_frame(&[0; 10]).await.unwrap();
        let written = strict.write_frame(&[0; 11]).await;
        assert_is!(written, Err(Error::FrameTooLarge { len: 11, limit: 10, .. }));

        lax.write_frame(&[1; 10]).await.unwrap();
        lax.write_all(&[11, 0, 0]).await.unwrap();
        assert_eq!(strict.read_frame().await.unwrap().unwrap(), [1; 10][..]);
        assert_is!(strict.read_frame().await, Err(Error::FrameTooLarge { len: 11, limit: 10, .. }));
    });
}

#[test]
fn a_read_that_is_cancelled_after_each_byte_loses_nothing() {
    run(async || {
        let (mut a, mut b) = pair();
        for byte in *b"\x05\0\0hello" {
            assert!(at_once(b.read_frame()).is_none());
            a.write_u8(byte).await.unwrap();
            a.acked().await.unwrap();
        }
        assert_eq!(b.read_frame().await.unwrap().unwrap(), "hello");
    });
}

#[test]
fn a_cancelled_write_writes_nothing() {
    run(async || {
        let (mut a, mut b) = pair();
        a.write_frame(&data(1, MIB)).await.unwrap();
        assert!(at_once(a.write_frame(b"cancelled")).is_none());
        a.write_frame(b"kept").await.unwrap();
        assert_eq!(b.read_frame().await.unwrap().unwrap().len(), MIB);
        assert_eq!(b.read_frame().await.unwrap().unwrap(), "kept");
    });
}

#[test]
fn a_stream_that_ends_inside_a_frame_is_an_error() {
    run(async || {
        for len in 1..8 {
            let (mut a, mut b) = pair();
            a.write_all(&b"\x05\0\0hello"[..len]).await.unwrap();
            drop(a);
            let read = b.read_frame().await;
            assert_is!(read, Err(Error::TruncatedFrame { received, .. }) if received == len);
        }
    });
}

#[test]
fn a_receipt_resolves_only_once_the_peer_has_the_frame() {
    run(async || {
        let (mut a, mut b, link) = Host::new().linked_pair(&Host::new());
        link.cut();
        let receipt = a.write_frame(b"important").await.unwrap();
        until(|| a.stats().retransmits > 0).await;
        assert!(at_once(receipt.clone()).is_none());
        link.mend();
        receipt.await.unwrap();
        assert_is!(at_once(b.read_frame()), Some(Ok(Some(frame))) if frame == "important");
    });
}
