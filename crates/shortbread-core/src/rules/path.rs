//! Cookie Default Path (5.3.3) and Path Matching (5.3.4).

pub(crate) fn default_for(request_path: &str) -> &str {
    match request_path.rfind('/') {
        None | Some(0) => "/",
        Some(last_slash) => &request_path[..last_slash],
    }
}

#[inline]
pub(crate) fn matches(request_path: &[u8], cookie_path: &[u8]) -> bool {
    request_path.split_at_checked(cookie_path.len()).is_some_and(|(start, rest)| {
        start == cookie_path && matches!((rest, start), ([] | [b'/', ..], _) | (_, [.., b'/']))
    })
}
