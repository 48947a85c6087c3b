//! Byte operations for the short texts that cookies are made of, where a call to `memcmp` or
//! `memchr` costs more than the work.

/// `a == b`.
#[inline]
pub(crate) fn same(a: &[u8], b: &[u8]) -> bool {
    fn ends_match<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk::<N>() && a.last_chunk::<N>() == b.last_chunk::<N>()
    }
    a.len() == b.len()
        && match a.len() {
            0 => true,
            len @ 1..4 => a[0] == b[0] && a[len / 2] == b[len / 2] && a[len - 1] == b[len - 1],
            4..8 => ends_match::<4>(a, b),
            8..16 => ends_match::<8>(a, b),
            16..=32 => ends_match::<16>(a, b),
            _ => a == b,
        }
}

/// What comes before and after the first `separator`.
#[inline]
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let mut start = 0;
    while let Some(word) = text[start..].first_chunk::<8>() {
        // A byte is now zero where it matched, and the lowest such byte gets its top bit set.
        let word = u64::from_le_bytes(*word) ^ (ONES * u64::from(separator));
        let zeros = word.wrapping_sub(ONES) & !word & (ONES << 7);
        if zeros != 0 {
            let at = start + zeros.trailing_zeros() as usize / 8;
            return Some((&text[..at], &text[at + 1..]));
        }
        start += 8;
    }
    let at = start + text[start..].iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// Whether any byte passes `test`. It looks at 16 at a time with no early exit, which vectorizes.
#[inline]
pub(crate) fn any(text: &[u8], test: impl Fn(u8) -> bool) -> bool {
    let Some(last) = text.last_chunk::<16>() else { return text.iter().any(|&byte| test(byte)) };
    let in_block = |block: &[u8]| block.iter().fold(false, |found, &byte| found | test(byte));
    text.chunks_exact(16).any(in_block) || in_block(last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_finds_one_odd_byte_at_any_place_in_any_length() {
        for (len, filler) in (0..50).flat_map(|len| [(len, b':'), (len, b';' | 0x80)]) {
            let plain = vec![filler; len];
            assert!(same(&plain, &plain.clone()) && !same(&plain, &vec![filler; len + 1]));
            assert!(split_once(&plain, b';').is_none() && !any(&plain, |byte| byte == b';'));
            for at in 0..len {
                let mut odd = plain.clone();
                odd[at] = b';';
                assert!(!same(&plain, &odd) && any(&odd, |byte| byte == b';'));
                odd[len - 1] = b';';
                assert_eq!(split_once(&odd, b';'), Some((&odd[..at], &odd[at + 1..])));
            }
        }
    }
}
