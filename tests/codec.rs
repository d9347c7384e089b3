//! Typed messages and delimiters over real sockets.

#[path = "codec/delimiters.rs"]
mod delimiters;
mod support;

use std::io;

use tokio::io::AsyncWriteExt;
use udx::codec::{self, Dispatcher, ErrorKind, Reader, TypedMessage, Writer};
use udx::{Error, Udx};

use crate::support::{at_once, pair, run};

/// A text that may not hold a NUL.
#[derive(Debug, PartialEq)]
struct Text<const TAG: u64>(String);

impl<const TAG: u64> TypedMessage for Text<TAG> {
    const TAG: u64 = TAG;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        body.write_nul_str(&self.0)
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        body.read_nul_str().map(Self)
    }
}

type Say = Text<1>;
type Shout = Text<2>;

fn say(text: &str) -> Say {
    Text(text.into())
}

fn shout(text: &str) -> Shout {
    Text(text.into())
}

#[test]
fn typed_frames_arrive_in_order_and_then_the_end() {
    run(async || {
        let (mut alice, mut bob) = pair();
        let sent = ["", "hi", &"long ".repeat(100_000), "bye"].map(say);
        for message in &sent {
            alice.write_typed(message).await.unwrap();
        }
        alice.shutdown().await.unwrap();
        for message in sent {
            assert_eq!(bob.read_typed().await.unwrap(), Some(message));
        }
        assert_eq!(bob.read_typed::<Say>().await.unwrap(), None);
    });
}

#[test]
fn a_receipt_resolves_only_if_the_peer_has_the_message() {
    run(async || {
        let (mut alice, mut bob) = pair();
        alice.write_typed(&say("hi")).await.unwrap().await.unwrap();
        let unread = at_once(bob.read_frame());
        assert_eq!(unread.expect("the frame is there").unwrap().unwrap(), b"\x01\x03hi\0"[..]);

        bob.destroy();
        let receipt = alice.write_typed(&say("too late")).await.unwrap();
        assert!(matches!(receipt.await, Err(Error::Reset)));
    });
}

#[test]
fn a_frame_of_another_type_stays_unread() {
    run(async || {
        let (mut alice, mut bob) = pair();
        alice.write_typed(&shout("one")).await.unwrap();
        alice.write_frame(b"\x01\x05?").await.unwrap();
        alice.write_typed(&say("two")).await.unwrap().await.unwrap();
        // What is already buffered behind a frame must stay behind it.
        tokio::io::AsyncBufReadExt::fill_buf(&mut bob).await.unwrap();

        let error = bob.read_typed::<Say>().await.unwrap_err();
        assert_eq!(error.to_string(), "expected a message with tag 1, found tag 2 (at offset 0)");
        assert_eq!(io::Error::from(error).kind(), io::ErrorKind::InvalidData);
        assert_eq!(bob.read_typed().await.unwrap(), Some(shout("one")));

        let error = bob.read_typed::<Say>().await.unwrap_err();
        assert!(matches!(&error, Error::Codec(cause) if cause.offset() == 2), "{error}");
        assert_eq!(bob.read_frame().await.unwrap().unwrap(), "\x01\x05?");
        assert_eq!(bob.read_typed().await.unwrap(), Some(say("two")));
    });
}

#[test]
fn a_message_that_cannot_be_sent_leaves_no_trace() {
    run(async || {
        let (mut alice, mut bob) = pair();
        let error = alice.write_typed(&say("a\0")).await.unwrap_err();
        assert!(matches!(error, Error::Codec(_)), "{error}");
        assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
        let error = alice.send_typed(&say(&"x".repeat(2000))).await.unwrap_err();
        assert!(matches!(error, Error::MessageTooLarge { len: 2004, .. }), "{error}");

        alice.write_typed(&say("next")).await.unwrap();
        assert_eq!(bob.read_typed().await.unwrap(), Some(say("next")));
    });
}

#[test]
fn a_dispatcher_routes_frames_and_reports_unknown_tags() {
    run(async || {
        let (mut alice, mut bob) = pair();
        alice.write_typed(&say("a")).await.unwrap();
        alice.write_typed(&Text::<9>("from a later version".into())).await.unwrap();
        alice.write_typed(&shout("b")).await.unwrap();
        alice.shutdown().await.unwrap();

        let mut dispatcher = Dispatcher::<Vec<String>>::new();
        dispatcher.on(|say: &Say, log| log.push(say.0.clone())).unwrap();
        dispatcher.on(|shout: &Shout, log| log.push(shout.0.to_uppercase())).unwrap();
        let (mut log, mut failures) = (Vec::new(), Vec::new());
        while let Some(frame) = bob.read_frame().await.unwrap() {
            failures.extend(dispatcher.dispatch(frame, &mut log).err().map(|e| e.kind().clone()));
        }
        assert_eq!(log, ["a", "B"]);
        assert_eq!(failures, [ErrorKind::UnknownTag(9)]);
    });
}

#[test]
fn unordered_typed_messages_come_with_their_path() {
    run(async || {
        let (mut alice, mut bob) = pair();
        alice.send_typed(&shout("dropped")).await.unwrap();
        alice.send_typed(&say("hi")).await.unwrap();
        assert!(matches!(bob.recv_typed::<Say>().await, Err(Error::Codec(_))));
        let (message, path) = bob.recv_typed::<Say>().await.unwrap().unwrap();
        assert_eq!((message, Some(path.remote_addr())), (say("hi"), alice.local_addr()));

        tokio::try_join!(alice.shutdown(), bob.shutdown()).unwrap();
        assert_eq!(bob.recv_typed::<Say>().await.unwrap(), None);
    });
}

#[test]
fn a_bad_datagram_is_reported_with_its_source_and_ends_nothing() {
    run(async || {
        let udx = Udx::new();
        let [server, client, stranger] = [(); 3].map(|()| udx.bind("127.0.0.1:0").unwrap());
        stranger.send_to(b"junk", server.local_addr()).await.unwrap();
        let (junk, from) = server.recv_typed_from::<Say>().await.unwrap();
        assert!(matches!(junk.unwrap_err().kind(), ErrorKind::Truncated { .. }));
        assert_eq!(from, stranger.local_addr());

        client.send_typed_to(&say("hi"), server.local_addr()).await.unwrap();
        assert_eq!(server.recv_typed_from().await.unwrap(), (Ok(say("hi")), client.local_addr()));
    });
}
