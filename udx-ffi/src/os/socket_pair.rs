//! Two connected sockets, for a system whose event loops cannot watch a pipe.

use std::io;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

/// Any program on this host may connect to the listener first.
const MAX_STRANGERS: usize = 16;

/// Returns the end to read and the end to write.
pub fn socket_pair() -> io::Result<(TcpStream, TcpStream)> {
    pair_through(&TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?)
}

fn pair_through(listener: &TcpListener) -> io::Result<(TcpStream, TcpStream)> {
    let writer = TcpStream::connect(listener.local_addr()?)?;
    writer.set_nodelay(true)?;
    for _ in 0..=MAX_STRANGERS {
        let (reader, from) = listener.accept()?;
        if from == writer.local_addr()? {
            return Ok((reader, writer));
        }
    }
    Err(io::Error::other("other programs keep connecting to its port on loopback"))
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    #[test]
    fn the_ends_are_joined_to_each_other_even_if_a_stranger_connects_first() {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        TcpStream::connect(listener.local_addr().unwrap()).unwrap().write_all(&[1]).unwrap();
        for (mut reader, mut writer) in [pair_through(&listener).unwrap(), socket_pair().unwrap()] {
            let mut byte = [0];
            writer.write_all(&[2]).unwrap();
            reader.read_exact(&mut byte).unwrap();
            assert_eq!(byte, [2]);
        }
    }
}
