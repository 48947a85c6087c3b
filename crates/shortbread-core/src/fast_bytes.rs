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

/// Up to 16 bytes as one number, so that they can be compared in one step.
#[inline(always)]
pub(crate) fn word<const N: usize>(bytes: &[u8; N]) -> u128 {
    let mut word = [0; 16];
    word[..N].copy_from_slice(bytes);
    u128::from_le_bytes(word)
}

/// `text.trim_ascii()`, which mostly has nothing to do.
#[inline(always)]
pub(crate) fn trim(text: &[u8]) -> &[u8] {
    match (text.first(), text.last()) {
        (Some(b'!'..), Some(b'!'..)) | (None, _) => text,
        _ => trim_slowly(text),
    }
}

#[cold]
fn trim_slowly(text: &[u8]) -> &[u8] {
    text.trim_ascii()
}

/// What comes before and after the first `separator`.
#[inline(always)]
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let (before, after) = text.split_at(find(text, separator)?);
    Some((before, &after[1..]))
}

/// Looks at 8 bytes at a time. The last 8 may overlap those before.
#[inline(always)]
fn find(text: &[u8], wanted: u8) -> Option<usize> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let in_word = |word: &[u8; 8]| {
        // A byte is now zero where it matched, and the lowest such byte gets its top bit set.
        let word = u64::from_le_bytes(*word) ^ (ONES * u64::from(wanted));
        let zeros = word.wrapping_sub(ONES) & !word & (ONES << 7);
        (zeros != 0).then(|| zeros.trailing_zeros() as usize / 8)
    };
    let Some(last) = text.last_chunk() else { return text.iter().position(|&byte| byte == wanted) };
    let mut rest = text;
    while let Some((word, after)) = rest.split_first_chunk() {
        if let Some(at) = in_word(word) {
            return Some(text.len() - rest.len() + at);
        }
        rest = after;
    }
    Some(text.len() - 8 + in_word(last)?)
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
