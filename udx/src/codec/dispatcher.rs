//! Routing of messages to handlers by tag.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::fmt;

use bytes::Bytes;

use super::error::{Error, ErrorKind, Result};
use super::message::{TypedMessage, decode_whole_body};
use super::reader::Reader;

/// Decodes messages and calls the handlers registered for their type, with a context `C` that the
/// caller passes in.
///
/// A message is decoded once, and no handler runs unless all of it is valid. Handlers keep state,
/// replies and failures in the context, so many tasks can share one dispatcher.
///
/// ```
/// use udx::codec::{self, Dispatcher, ErrorKind, Reader, TypedMessage, Writer};
///
/// struct Deposit(u64);
///
/// impl TypedMessage for Deposit {
///     const TAG: u64 = 1;
///
///     fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
///         body.write_varint(self.0);
///         Ok(())
///     }
///
///     fn decode_body(body: &mut Reader) -> codec::Result<Self> {
///         body.read_varint().map(Self)
///     }
/// }
///
/// let mut dispatcher = Dispatcher::<u64>::new();
/// dispatcher.on(|deposit: &Deposit, balance| *balance += deposit.0)?;
/// dispatcher.replace(|deposit: &Deposit, balance, earlier| {
///     if deposit.0 <= 100 {
///         earlier(deposit, balance);
///     }
/// })?;
///
/// let mut balance = 0;
/// dispatcher.dispatch(codec::encode(&Deposit(30))?, &mut balance)?;
/// dispatcher.dispatch(codec::encode(&Deposit(500))?, &mut balance)?;
/// assert_eq!(balance, 30);
///
/// let error = dispatcher.dispatch(vec![9, 0].into(), &mut balance).unwrap_err();
/// assert_eq!(error.kind(), &ErrorKind::UnknownTag(9));
/// # Ok::<(), codec::Error>(())
/// ```
pub struct Dispatcher<C> {
    routes: BTreeMap<u64, Route<C>>,
}

struct Route<C> {
    message_type: TypeId,
    decode: fn(Reader) -> Result<Box<dyn Any>>,
    /// Oldest first. Only the newest is called: it decides whether those before it run.
    handlers: Vec<Handler<C>>,
}

type Handler<C> = Box<dyn Fn(&dyn Any, &mut C, &dyn Fn(&dyn Any, &mut C)) + Send + Sync>;

impl<C> Dispatcher<C> {
    /// Starts with no handlers.
    pub fn new() -> Self {
        Self { routes: BTreeMap::new() }
    }

    /// Adds a handler for `M`, to run after those that are already registered.
    ///
    /// # Errors
    /// Another type with the same tag is registered.
    pub fn on<M: TypedMessage + 'static>(
        &mut self,
        handler: impl Fn(&M, &mut C) + Send + Sync + 'static,
    ) -> Result<()> {
        self.replace(move |message: &M, context, earlier| {
            earlier(message, context);
            handler(message, context);
        })
    }

    /// Puts a handler in the place of those that are already registered for `M`.
    ///
    /// Its third argument runs them. It may call that any number of times, with this message or
    /// another.
    ///
    /// # Errors
    /// Another type with the same tag is registered.
    pub fn replace<M: TypedMessage + 'static>(
        &mut self,
        handler: impl Fn(&M, &mut C, &dyn Fn(&M, &mut C)) + Send + Sync + 'static,
    ) -> Result<()> {
        let route = self.routes.entry(M::TAG).or_insert_with(|| Route {
            message_type: TypeId::of::<M>(),
            decode: |body| Ok(Box::new(decode_whole_body::<M>(body)?)),
            handlers: Vec::new(),
        });
        if route.message_type != TypeId::of::<M>() {
            return Err(Error::new(0, ErrorKind::TagInUse(M::TAG)));
        }
        route.handlers.push(Box::new(move |message, context, earlier| {
            let message = message.downcast_ref().expect("a route has one message type");
            handler(message, context, &|message, context| earlier(message, context));
        }));
        Ok(())
    }

    /// Handles bytes that hold exactly one message.
    ///
    /// # Errors
    /// As [`dispatch_next`](Self::dispatch_next), or bytes follow the message.
    pub fn dispatch(&self, input: Bytes, context: &mut C) -> Result<()> {
        let mut reader = Reader::new(input);
        let (tag, body) = reader.read_envelope()?;
        reader.expect_end()?;
        self.deliver(0, tag, body, context)
    }

    /// Handles the message at the reader's cursor, and moves past it.
    ///
    /// # Errors
    /// [`ErrorKind::UnknownTag`] if no type has its tag, and otherwise as
    /// [`Reader::read_message`]. The cursor stays, and [`Reader::skip_message`] passes over a
    /// message that is unknown or has a bad body.
    pub fn dispatch_next(&self, reader: &mut Reader, context: &mut C) -> Result<()> {
        let offset = reader.offset();
        reader.all_or_nothing(|reader| {
            let (tag, body) = reader.read_envelope()?;
            self.deliver(offset, tag, body, context)
        })
    }

    fn deliver(&self, offset: usize, tag: u64, body: Reader, context: &mut C) -> Result<()> {
        let route = self.routes.get(&tag).ok_or(Error::new(offset, ErrorKind::UnknownTag(tag)))?;
        run(&route.handlers, &*(route.decode)(body)?, context);
        Ok(())
    }
}

fn run<C>(handlers: &[Handler<C>], message: &dyn Any, context: &mut C) {
    if let Some((newest, earlier)) = handlers.split_last() {
        newest(message, context, &|message, context| run(earlier, message, context));
    }
}

impl<C> Default for Dispatcher<C> {
    fn default() -> Self {
        Self::new()
    }
}

impl<C> fmt::Debug for Dispatcher<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dispatcher").field("tags", &self.routes.keys()).finish()
    }
}
