//! How the caller spelled an address, for an error to quote.

use std::any::TypeId;
use std::net::ToSocketAddrs;

/// `ToSocketAddrs` cannot show itself, and a further bound would break generic callers. So the
/// types that hold text are told by their id.
#[allow(unsafe_code)]
pub fn spelling_of<A: ToSocketAddrs>(addr: &A) -> Option<String> {
    macro_rules! view {
        ($text:ty) => {
            (typeid::of::<A>() == TypeId::of::<$text>()).then(|| {
                // SAFETY: `A` is this type except for lifetimes. It is covariant in those, and the
                // view does not outlive `addr`.
                unsafe { &*std::ptr::from_ref(addr).cast::<$text>() }
            })
        };
    }
    let whole = view!(&str).copied().or(view!(&String).map(|text| text.as_str()));
    let parts = view!((&str, u16)).copied();
    let parts = parts.or(view!((String, u16)).map(|(host, port)| (host.as_str(), *port)));
    let whole = whole.map(str::to_owned).or(view!(String).cloned());
    whole.or(parts.map(|(host, port)| format!("{host}:{port}")))
}
