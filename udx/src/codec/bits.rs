//! Fields that are narrower than a byte or straddle bytes.

use super::error::{ErrorKind, Result};
use super::format;
use super::reader::Reader;
use super::writer::Writer;

impl Reader {
    /// Reads unsigned fields of these widths in bits, most significant bit first, then skips to
    /// the next whole byte.
    ///
    /// ```
    /// let mut reader = udx::codec::Reader::new(vec![0b1_101_0000, 0b0011_0000]);
    /// let [urgent, kind, len] = reader.read_bits([1, 3, 8])?;
    /// assert_eq!((urgent, kind, len), (1, 5, 3));
    /// # Ok::<(), udx::codec::Error>(())
    /// ```
    ///
    /// # Errors
    /// A width is not 1 to 64, or the input is short.
    pub fn read_bits<const N: usize>(&mut self, widths: [usize; N]) -> Result<[u64; N]> {
        let len = packed_len(&widths).map_err(|kind| self.error(kind))?;
        let mut bits = self.take(len)?.iter().flat_map(|&byte| bits_of(byte.into(), 8));
        Ok(widths.map(|width| bits.by_ref().take(width).fold(0, |value, bit| value << 1 | bit)))
    }
}

impl Writer {
    /// Writes each value in the matching width in bits, most significant bit first, then zeros up
    /// to the next whole byte.
    ///
    /// ```
    /// let mut writer = udx::codec::Writer::new();
    /// writer.write_bits([1, 5, 3], [1, 3, 8])?;
    /// assert_eq!(writer.into_bytes(), vec![0b1_101_0000, 0b0011_0000]);
    /// # Ok::<(), udx::codec::Error>(())
    /// ```
    ///
    /// # Errors
    /// A width is not 1 to 64, or a value does not fit its width.
    pub fn write_bits<const N: usize>(
        &mut self,
        values: [u64; N],
        widths: [usize; N],
    ) -> Result<()> {
        let len = self.check(packed_len(&widths))?;
        let fields = values.into_iter().zip(widths);
        self.check(fields.clone().try_for_each(|(value, width)| format::check_fits(value, width)))?;
        let mut bits = fields.flat_map(|(value, width)| bits_of(value, width));
        for _ in 0..len {
            self.write_u8((0..8).fold(0, |byte, _| byte << 1 | bits.next().unwrap_or(0) as u8));
        }
        Ok(())
    }
}

fn packed_len(widths: &[usize]) -> Result<usize, ErrorKind> {
    for width in widths {
        let complaint = || format!("a bit field takes 1 to 64 bits, not {width}");
        format::require((1..=64).contains(width), complaint)?;
    }
    Ok(widths.iter().sum::<usize>().div_ceil(8))
}

fn bits_of(value: u64, width: usize) -> impl Iterator<Item = u64> {
    (0..width).rev().map(move |shift| value >> shift & 1)
}
