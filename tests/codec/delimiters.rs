//! Reading and skipping up to a delimiter.

use std::io::ErrorKind;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use udx::{Error, Stream};

use crate::support::{at_once, pair, run};

/// Returns once the peer can read `bytes`.
async fn deliver(from: &mut Stream, bytes: &[u8]) {
    from.write_all(bytes).await.unwrap();
    from.acked().await.unwrap();
}

/// A stream that holds `bytes` and then the end.
async fn holding(bytes: &[u8]) -> Stream {
    let (mut alice, bob) = pair();
    alice.write_all(bytes).await.unwrap();
    alice.shutdown().await.unwrap();
    bob
}

#[test]
fn the_limit_counts_the_bytes_before_the_delimiter() {
    run(async || {
        let mut bob = holding(b"abc\r\n\r\nabc\r\nabcde\r\n").await;
        let error = bob.read_delimited(b"\r\n", 2).await.unwrap_err();
        assert_eq!(error.to_string(), "no delimiter within the limit of 2 bytes");
        assert_eq!(bob.read_delimited(b"\r\n", 3).await.unwrap().unwrap(), "abc");
        assert_eq!(bob.read_delimited(b"\r\n", 0).await.unwrap().unwrap(), "");

        assert_eq!(bob.skip_delimited(b"\r\n", 3).await.unwrap(), Some(3));
        assert!(matches!(bob.skip_delimited(b"\r\n", 4).await, Err(Error::DelimiterTooFar(4))));
        assert_eq!(bob.read_delimited(b"\r\n", usize::MAX).await.unwrap().unwrap(), "e");
        assert_eq!(bob.read_delimited(b"\r\n", 9).await.unwrap(), None);
        assert_eq!(bob.skip_delimited(b"\r\n", 9).await.unwrap(), None);
    });
}

#[test]
fn a_line_over_the_limit_fails_before_it_ends_and_can_be_skipped() {
    run(async || {
        const LEN: usize = 8 << 20;
        let (mut alice, mut bob) = pair();
        alice.write_all(&[b'x'; 100]).await.unwrap();
        assert!(matches!(bob.read_delimited(b"\r\n", 80).await, Err(Error::DelimiterTooFar(80))));

        let rest = [&vec![b'x'; LEN - 100][..], b"\r\nnext\r\n"].concat();
        let (written, skipped) =
            tokio::join!(alice.write_all(&rest), bob.skip_delimited(b"\r\n", usize::MAX));
        written.unwrap();
        assert_eq!(skipped.unwrap(), Some(LEN));
        assert_eq!(bob.read_delimited(b"\r\n", 80).await.unwrap().unwrap(), "next");
    });
}

#[test]
fn an_end_before_the_delimiter_is_an_error() {
    run(async || {
        let mut bob = holding(b"abc\r").await;
        let error = bob.read_delimited(b"\r\n", 80).await.unwrap_err();
        assert_eq!(error.to_string(), "the stream ended after 4 bytes with no delimiter");
        assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
        assert_eq!(bob.fill_buf().await.unwrap(), b"abc\r");
        assert!(matches!(bob.skip_delimited(b"\r\n", 80).await, Err(Error::DelimiterMissing(4))));
        assert_eq!(bob.read_chunk().await.unwrap(), None);
    });
}

#[test]
fn a_reset_is_not_taken_for_the_end() {
    run(async || {
        let (alice, mut bob) = pair();
        alice.destroy();
        assert!(matches!(bob.read_delimited(b"\n", 80).await, Err(Error::Reset)));
        assert!(matches!(bob.skip_delimited(b"\n", 80).await, Err(Error::Reset)));
    });
}

#[test]
fn an_empty_delimiter_is_refused() {
    run(async || {
        let (_alice, mut bob) = pair();
        assert!(matches!(bob.read_delimited(b"", 80).await, Err(Error::InvalidInput(_))));
        assert!(matches!(bob.skip_delimited(b"", 80).await, Err(Error::InvalidInput(_))));
    });
}

#[test]
fn a_search_that_is_cancelled_after_every_byte_carries_on() {
    run(async || {
        // False starts, the last of which overlaps the delimiter.
        let (text, delimiter) = ("ab-aab-a", b"aabb");
        let (mut alice, mut bob) = pair();
        for is_skip in [false, true] {
            for &byte in [text.as_bytes(), b"aab"].concat().iter() {
                deliver(&mut alice, &[byte]).await;
                if is_skip {
                    assert!(at_once(bob.skip_delimited(delimiter, text.len())).is_none());
                } else {
                    assert!(at_once(bob.read_delimited(delimiter, text.len())).is_none());
                }
            }
            alice.write_all(b"b").await.unwrap();
            if is_skip {
                assert_eq!(
                    bob.skip_delimited(delimiter, text.len()).await.unwrap(),
                    Some(text.len())
                );
            } else {
                assert_eq!(bob.read_delimited(delimiter, text.len()).await.unwrap().unwrap(), text);
            }
        }
    });
}

#[test]
fn cancelling_a_skip_does_not_renew_its_limit() {
    run(async || {
        let (mut alice, mut bob) = pair();
        deliver(&mut alice, b"abc").await;
        assert!(at_once(bob.skip_delimited(b"\n", 4)).is_none());
        deliver(&mut alice, b"de\n").await;
        assert!(matches!(bob.skip_delimited(b"\n", 4).await, Err(Error::DelimiterTooFar(4))));
        assert_eq!(bob.read_delimited(b"\n", 4).await.unwrap().unwrap(), "e");
    });
}

#[test]
fn any_other_read_starts_the_search_afresh() {
    run(async || {
        const FRAME: &[u8] = b"\x01\0\0x";
        for way in 0..5 {
            for is_skip in [false, true] {
                let (mut alice, mut bob) = pair();
                if is_skip {
                    deliver(&mut alice, b"skipped").await;
                    assert!(at_once(bob.skip_delimited(b"\n", 80)).is_none());
                }
                deliver(&mut alice, FRAME).await;
                if !is_skip {
                    assert!(at_once(bob.read_delimited(b"\n", 80)).is_none());
                }
                match way {
                    0 => assert_eq!(bob.read_exact(&mut [0; 4]).await.unwrap(), 4),
                    1 => assert_eq!(bob.read_until(b'x', &mut Vec::new()).await.unwrap(), 4),
                    2 => assert_eq!(bob.read_chunk().await.unwrap().unwrap(), FRAME),
                    3 => assert_eq!(bob.read_frame().await.unwrap().unwrap(), "x"),
                    _ => {
                        assert_eq!(bob.read_delimited(b"x", 80).await.unwrap().unwrap(), FRAME[..3])
                    }
                }
                deliver(&mut alice, b"a\nbcdefg\n").await;
                assert_eq!(bob.skip_delimited(b"\n", 80).await.unwrap(), Some(1), "way {way}");
            }
        }
    });
}
