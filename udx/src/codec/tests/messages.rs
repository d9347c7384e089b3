//! Envelopes, nesting and dispatch.

use bytes::Bytes;

use super::{refused, short, unwritten, written};
use crate::codec::ErrorKind::*;
use crate::codec::{Dispatcher, MAX_DEPTH, Reader, Result, TypedMessage, Writer, decode, encode};

/// A number that may not be 13.
#[derive(Debug, PartialEq)]
struct Lucky(u8);

impl TypedMessage for Lucky {
    const TAG: u64 = 1;

    fn encode_body(&self, body: &mut Writer) -> Result<()> {
        body.write_u8(self.0);
        if self.0 == 13 { Err(body.reject("unlucky")) } else { Ok(()) }
    }

    fn decode_body(body: &mut Reader) -> Result<Self> {
        match body.peek(Reader::read_u8)? {
            13 => Err(body.reject("unlucky")),
            _ => body.read_u8().map(Self),
        }
    }
}

/// Holds another of its kind, or nothing.
#[derive(Debug, PartialEq)]
struct Doll<const TAG: u64 = 2>(Option<Box<Self>>);

impl<const TAG: u64> TypedMessage for Doll<TAG> {
    const TAG: u64 = TAG;

    fn encode_body(&self, body: &mut Writer) -> Result<()> {
        self.0.iter().try_for_each(|inner| body.write_message(&**inner))
    }

    fn decode_body(body: &mut Reader) -> Result<Self> {
        let inner = (body.remaining() > 0).then(|| body.read_message()).transpose()?;
        Ok(Self(inner.map(Box::new)))
    }
}

fn dolls(depth: usize) -> Doll {
    (1..depth).fold(Doll(None), |inner, _| Doll(Some(inner.into())))
}

#[test]
fn a_message_is_a_tag_a_length_and_a_body() {
    assert_eq!(encode(&Lucky(7)).unwrap(), b"\x01\x01\x07"[..]);
    assert_eq!(encode(&Doll::<300>(None)).unwrap(), b"\xac\x02\x00"[..]);
    assert_eq!(encode(&dolls(3)).unwrap(), b"\x02\x04\x02\x02\x02\x00"[..]);
}

#[test]
fn a_bad_message_is_located_in_the_outermost_input() {
    let lucky = |input: &[u8]| refused(input, Reader::read_message::<Lucky>);
    assert_eq!(lucky(b"\x01\x02\x07"), (2, short(2, 1)));
    assert_eq!(lucky(b"\x01\x02\x07\x07"), (3, TrailingBytes(1)));
    assert_eq!(lucky(b"\x01\x00\x07"), (2, short(1, 0)), "a body cannot read past its end");
    assert_eq!(lucky(b"\x01\x01\x0d"), (2, Rejected("unlucky".into())));
    let nested = refused(b"\x02\x04\x02\x02\x09\x00", Reader::read_message::<Doll>);
    assert_eq!(nested, (4, WrongTag { expected: 2, found: 9 }));
    assert_eq!(refused(b"\x09\x01", Reader::skip_message), (2, short(1, 0)));
    let error = decode::<Lucky>(Bytes::from_static(b"\x01\x01\x07\0")).unwrap_err();
    assert_eq!((error.offset(), error.kind()), (3, &TrailingBytes(1)));
}

#[test]
fn a_body_that_fails_writes_nothing() {
    assert_eq!(unwritten(|writer| writer.write_message(&Lucky(13))), "unlucky");
}

#[test]
fn messages_nest_to_the_limit_and_no_further() {
    let deepest = encode(&dolls(MAX_DEPTH)).unwrap();
    assert_eq!(decode(deepest.clone()), Ok(dolls(MAX_DEPTH)));
    assert_eq!(encode(&dolls(MAX_DEPTH + 1)).unwrap_err().kind(), &TooDeep(MAX_DEPTH));

    let too_deep = written(|writer| {
        writer.write_varint(2);
        writer.write_prefixed_bytes(&deepest);
        Ok(())
    });
    let failure = refused(&too_deep, Reader::read_message::<Doll>);
    assert_eq!(failure, (too_deep.len() - 2, TooDeep(MAX_DEPTH)));
}

#[test]
fn lists_count_towards_the_depth() {
    fn read_lists(reader: &mut Reader) -> Result<()> {
        reader.read_list(read_lists).map(drop)
    }
    assert_eq!(refused(&[1; 100_000], read_lists), (MAX_DEPTH, TooDeep(MAX_DEPTH)));
    let cause = unwritten(|w| w.write_list(&[dolls(MAX_DEPTH)], Writer::write_message));
    assert_eq!(cause, TooDeep(MAX_DEPTH).to_string());
}

#[test]
fn siblings_do_not_count_towards_the_depth() {
    let mut reader = Reader::new([1, 2, 0].repeat(2 * MAX_DEPTH));
    while reader.remaining() > 0 {
        assert_eq!(reader.read_list(Reader::read_message), Ok(vec![dolls(1)]));
    }
}

/// Handlers that log the number they were given, plus `add`.
fn logger(add: u8) -> impl Fn(&Lucky, &mut Vec<u8>) {
    move |lucky, log| log.push(lucky.0 + add)
}

fn log_of(dispatcher: &Dispatcher<Vec<u8>>) -> Vec<u8> {
    let mut log = Vec::new();
    dispatcher.dispatch(encode(&Lucky(1)).unwrap(), &mut log).unwrap();
    log
}

#[test]
fn handlers_run_in_order_until_replaced() -> Result<()> {
    let mut dispatcher = Dispatcher::new();
    dispatcher.on(logger(10))?;
    dispatcher.on(logger(20))?;
    dispatcher.on(|_: &Doll, log| log.push(99))?;
    assert_eq!(log_of(&dispatcher), [11, 21]);

    dispatcher.replace(|lucky: &Lucky, log, earlier| {
        earlier(&Lucky(5), log);
        earlier(lucky, log);
    })?;
    dispatcher.on(logger(30))?;
    assert_eq!(log_of(&dispatcher), [15, 25, 11, 21, 31]);

    dispatcher.replace(|_: &Lucky, log, _| log.push(0))?;
    assert_eq!(log_of(&dispatcher), [0]);
    Ok(())
}

#[test]
fn two_types_cannot_share_a_tag() -> Result<()> {
    let mut dispatcher = Dispatcher::new();
    dispatcher.on(logger(0))?;
    let error = dispatcher.on(|_: &Doll<1>, log| log.push(99)).unwrap_err();
    assert_eq!(error.to_string(), "tag 1 is registered for another message type");
    assert_eq!(log_of(&dispatcher), [1]);
    Ok(())
}

#[test]
fn an_unknown_tag_is_reported_and_can_be_skipped() -> Result<()> {
    let (mut dispatcher, mut log) = (Dispatcher::new(), Vec::new());
    dispatcher.on(logger(0))?;
    let mut reader = Reader::new(&b"\x01\x01\x07\x09\x02??\x01\x01\x08"[..]);
    dispatcher.dispatch_next(&mut reader, &mut log)?;
    let error = dispatcher.dispatch_next(&mut reader, &mut log).unwrap_err();
    assert_eq!((error.offset(), error.kind()), (3, &UnknownTag(9)));
    assert_eq!(reader.skip_message()?, 9);
    dispatcher.dispatch_next(&mut reader, &mut log)?;
    assert_eq!(log, [7, 8]);
    reader.expect_end()
}

#[test]
fn no_handler_sees_a_bad_message() -> Result<()> {
    let mut dispatcher = Dispatcher::new();
    dispatcher.on(|lucky: &Lucky, _| panic!("handled {lucky:?}"))?;
    for input in [&b"\x01\x01\x07?"[..], b"\x01\x02\x07?"] {
        let error = dispatcher.dispatch(input.into(), &mut ()).unwrap_err();
        assert_eq!((error.offset(), error.kind()), (3, &TrailingBytes(1)));
    }
    Ok(())
}

#[test]
fn a_dispatcher_crosses_threads_with_a_borrowed_context() -> Result<()> {
    let mut seen = 0;
    let mut dispatcher = Dispatcher::<&mut u8>::new();
    dispatcher.on(|lucky: &Lucky, seen| **seen = lucky.0)?;
    let (input, mut context) = (encode(&Lucky(7))?, &mut seen);
    std::thread::scope(|s| s.spawn(|| dispatcher.dispatch(input, &mut context)).join().unwrap())?;
    drop(dispatcher);
    assert_eq!(seen, 7);
    Ok(())
}
