//! The values in a row's [record](https://www.sqlite.org/fileformat2.html#record_format).

use std::borrow::Cow;

use super::{Damaged, take, take_varint};

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    /// Null, or a floating-point number.
    Other,
    Integer(i64),
    /// Text or a blob.
    Bytes(&'a [u8]),
}

impl<'a> Value<'a> {
    pub(crate) fn integer(self) -> Option<i64> {
        if let Value::Integer(number) = self { Some(number) } else { None }
    }

    pub(crate) fn bytes(self) -> &'a [u8] {
        if let Value::Bytes(bytes) = self { bytes } else { &[] }
    }

    pub(crate) fn text(self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.bytes())
    }
}

/// The values at these positions. A record is a header that lists their types, and then the values.
pub(super) fn values<const N: usize>(
    record: &[u8],
    positions: [Option<usize>; N],
) -> Result<[Value<'_>; N], Damaged> {
    let mut body = record;
    let header_bytes = take_varint(&mut &*record)?;
    let mut types = take(&mut body, header_bytes)?;
    take_varint(&mut types)?;

    let mut values = [Value::Other; N];
    let mut position = 0;
    while !types.is_empty() {
        let value = take_value(take_varint(&mut types)?, &mut body)?;
        if let Some(index) = positions.iter().position(|&wanted| wanted == Some(position)) {
            values[index] = value;
        }
        position += 1;
    }
    if body.is_empty() { Ok(values) } else { Err(Damaged) }
}

fn take_value<'a>(serial_type: u64, body: &mut &'a [u8]) -> Result<Value<'a>, Damaged> {
    Ok(match serial_type {
        0 => Value::Other,
        1..=4 => Value::Integer(signed(take(body, serial_type)?)),
        5 => Value::Integer(signed(take(body, 6)?)),
        6 => Value::Integer(signed(take(body, 8)?)),
        7 => take(body, 8).map(|_| Value::Other)?,
        8 => Value::Integer(0),
        9 => Value::Integer(1),
        10 | 11 => return Err(Damaged),
        12.. => Value::Bytes(take(body, (serial_type - 12) / 2)?),
    })
}

/// A big-endian number in two's complement, of 1 to 8 bytes.
fn signed(bytes: &[u8]) -> i64 {
    let sign = if bytes[0] < 0x80 { 0 } else { -1 };
    bytes.iter().fold(sign, |number, &byte| (number << 8) | i64::from(byte))
}
