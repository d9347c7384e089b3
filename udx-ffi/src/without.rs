//! Stand-ins for the modules of udx that a build leaves out. With them every build exports the same
//! functions, so one header and one soname serve for all.

fn missing(feature: &str, action: &str) -> udx::Error {
    let why = format!("cannot {action}: udx-ffi was built without the feature `{feature}`");
    udx::Error::InvalidInput(why)
}

/// It still reads numeric addresses, since C has no other call for that.
#[cfg(not(feature = "dns"))]
pub mod dns {
    use std::net::{IpAddr, SocketAddr};

    use udx::{Error, Family, Result};

    pub async fn lookup(host: &str, family: Option<Family>) -> Result<Vec<IpAddr>> {
        let in_brackets = || Some(format!("{host}:0").parse::<SocketAddr>().ok()?.ip());
        let addr = host.parse().ok().or_else(in_brackets).map(|ip| SocketAddr::new(ip, 0));
        Ok(vec![check(host, addr, family)?.ip()])
    }

    pub async fn lookup_addr(text: &str, family: Option<Family>) -> Result<Vec<SocketAddr>> {
        Ok(vec![check(text, text.parse().ok(), family)?])
    }

    fn check(text: &str, addr: Option<SocketAddr>, family: Option<Family>) -> Result<SocketAddr> {
        let action = || format!("look up {text:?}, which is not a numeric address");
        let mut addr = addr.ok_or_else(|| super::missing("dns", &action()))?;
        addr.set_ip(addr.ip().to_canonical());
        match family.filter(|&family| family != Family::of(addr.ip())) {
            Some(family) => Err(Error::InvalidInput(format!("{text:?} is not {family}"))),
            None => Ok(addr),
        }
    }

    #[derive(Clone)]
    pub enum Resolver {}

    impl Resolver {
        pub fn new(_: Vec<SocketAddr>) -> Result<Self> {
            Err(super::missing("dns", "use name servers"))
        }

        pub async fn lookup(&self, _: &str, _: Option<Family>) -> Result<Vec<IpAddr>> {
            match *self {}
        }

        pub async fn lookup_addr(&self, _: &str, _: Option<Family>) -> Result<Vec<SocketAddr>> {
            match *self {}
        }
    }
}

#[cfg(not(feature = "interfaces"))]
pub mod interfaces {
    use std::net::IpAddr;

    use udx::Result;

    pub fn list() -> Result<Vec<Interface>> {
        Err(super::missing("interfaces", "list the interfaces"))
    }

    pub enum Interface {}

    impl Interface {
        pub fn name(&self) -> &str {
            match *self {}
        }

        pub fn address(&self) -> IpAddr {
            match *self {}
        }

        pub fn is_internal(&self) -> bool {
            match *self {}
        }

        pub fn index(&self) -> u32 {
            match *self {}
        }
    }

    /// There never is one, so its methods are never called.
    pub struct Watcher(());

    impl Watcher {
        pub fn new() -> Result<Self> {
            Err(super::missing("interfaces", "watch the interfaces"))
        }

        pub fn current(&self) -> Vec<Interface> {
            Vec::new()
        }

        pub async fn changed(&self) -> Result<Option<Vec<Interface>>> {
            Ok(None)
        }

        pub fn pause(&self) {}

        pub fn resume(&self) {}

        pub fn close(&self) {}
    }
}
