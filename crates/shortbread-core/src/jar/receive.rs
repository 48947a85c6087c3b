//! From a response (5.5.1) or a script to the jar.

use http::HeaderMap;
use http::header::SET_COOKIE;
use smallvec::SmallVec;
use url::Url;

use crate::cookie::Quoted;
use crate::rules::clear_site_data::{self, CLEAR_SITE_DATA};
use crate::rules::delete_cookie::{DELETE_COOKIE, Names};
use crate::rules::parse;
use crate::rules::store::{Candidate, Writer};
use crate::scope::{Api, Scope};
use crate::storage::{Edition, Operation, Stale, Stored};
use crate::target::Target;
use crate::{
    Blocked, Cause, Context, Cookie, Ignored, Jar, Outcome, Refusal, Report, SetCookieLine,
};

impl Jar {
    /// Takes in a response's headers: `Delete-Cookie`, then `Set-Cookie`, then `Clear-Site-Data`,
    /// in one atomic step. A bad line is skipped and harms no other.
    pub fn receive(&self, url: &Url, headers: &HeaderMap) {
        self.receive_in(url, headers, &Context::default());
    }

    /// [`receive`](Self::receive), for a request that was made in `context`.
    pub fn receive_in(&self, url: &Url, headers: &HeaderMap, context: &Context) {
        let present = Present::in_response(headers);
        if present.any() {
            self.operate(false, |op| self.apply(url, present, context, None, op));
        }
    }

    /// [`receive_in`](Self::receive_in), and says what each line did.
    pub fn receive_with_report(&self, url: &Url, headers: &HeaderMap, context: &Context) -> Report {
        let mut report = Report::default();
        let present = Present::in_response(headers);
        self.operate(true, |op| self.apply(url, present, context, Some(&mut report), op));
        report
    }

    /// Acts as if `url` had answered with this one `Set-Cookie` line.
    ///
    /// # Errors
    /// The reason, if the cookie is refused.
    pub fn set_cookie(&self, url: &Url, line: impl AsRef<[u8]>) -> Result<(), Refusal> {
        self.write_line(url, line.as_ref(), &Context::default(), Api::Http)
    }

    /// What assigning `line` to `document.cookie` does on a page at `url`. For a page in a frame,
    /// give [`Context::subresource`].
    ///
    /// # Errors
    /// The reason, if the cookie is refused.
    pub fn script_write(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
        context: &Context,
    ) -> Result<(), Refusal> {
        self.write_line(url, line.as_ref(), context, Api::Script)
    }

    fn write_line(
        &self,
        url: &Url,
        line: &[u8],
        context: &Context,
        api: Api,
    ) -> Result<(), Refusal> {
        self.operate(false, |op| {
            let outcome = self.0.table.editions.with_one(|edition| {
                let checked =
                    self.writable_scope(edition, url, context, api).map_err(Refusal::from);
                let checked = checked.and_then(|scope| {
                    Ok((Candidate::from_line(line, url, &scope, &self.0.settings, op.now)?, scope))
                });
                match checked {
                    Err(refusal) => Ok(Err(refusal)),
                    Ok((cookie, scope)) => {
                        self.0.table.edit(edition, scope.site, op, |site, op| {
                            let (channel, policy) = (scope.access.channel, &self.0.settings.policy);
                            site.put(&cookie, Some(Writer { url, channel, policy }), op)
                        })
                    }
                }
            });
            self.collect_garbage(op);
            outcome.map(drop)
        })
    }

    fn apply(
        &self,
        url: &Url,
        present: Present<'_>,
        context: &Context,
        report: Option<&mut Report>,
        op: &mut Operation<'_>,
    ) {
        let mut response = Response { url, delete: None, lines: SmallVec::new(), clear: None };
        self.0.table.editions.with_one(|edition| {
            let scope = self.writable_scope(edition, url, context, Api::Http);
            response.read(present, &scope, self, op);
            match &scope {
                Ok(scope) => response.apply(edition, scope, self, op),
                Err(_) => Ok(()),
            }
        });
        self.collect_garbage(op);
        response.log();
        if let Some(report) = report {
            *report = response.report(op);
        }
    }

    /// The scope of a URL that the policy lets change the jar.
    fn writable_scope<'a>(
        &self,
        edition: &Edition,
        url: &'a Url,
        context: &'a Context,
        api: Api,
    ) -> Result<Scope<'a>, Blocked> {
        let target = Target::of_url(url).ok_or(Blocked::UnsupportedUrl)?;
        let scope = Scope::new(&target, context, api, &self.0.settings, &edition.suffixes);
        self.0.settings.policy.check_write(scope.access.host)?;
        Ok(scope)
    }
}

/// Which of the headers that can change a jar a response has.
#[derive(Clone, Copy)]
pub(crate) struct Present<'a> {
    headers: &'a HeaderMap,
    delete: bool,
    set: bool,
    clear: bool,
}

impl<'a> Present<'a> {
    /// One pass over the names costs less than hashing the two that `http` does not know.
    pub(crate) fn in_response(headers: &'a HeaderMap) -> Present<'a> {
        let mut present = Present { headers, delete: false, set: false, clear: false };
        for name in headers.keys() {
            match name.as_str() {
                DELETE_COOKIE => present.delete = true,
                "set-cookie" => present.set = true,
                CLEAR_SITE_DATA => present.clear = clear_site_data::asks_for_cookies(headers),
                _ => {}
            }
        }
        present
    }

    pub(crate) fn any(self) -> bool {
        self.delete || self.set || self.clear
    }
}

/// A response's cookie headers. They are read with no lock held, then applied under one.
struct Response<'a> {
    url: &'a Url,
    delete: Option<Result<Names, Ignored>>,
    lines: SmallVec<[Line<'a>; 12]>,
    clear: Option<Result<(), Ignored>>,
}

struct Line<'a> {
    text: &'a [u8],
    state: State<'a>,
}

enum State<'a> {
    Pending(Candidate<'a>),
    Done(Outcome),
}

impl<'a> Response<'a> {
    fn read(
        &mut self,
        Present { headers, delete, clear, .. }: Present<'a>,
        scope: &Result<Scope<'a>, Blocked>,
        jar: &Jar,
        op: &Operation<'_>,
    ) {
        let may_delete = || match scope {
            Err(blocked) => Err(Ignored::Blocked(*blocked)),
            Ok(scope) if !scope.access.channel.secure => Err(Ignored::InsecureChannel),
            Ok(_) => Ok(()),
        };
        self.delete = delete.then(|| may_delete().and_then(|()| Names::parse(headers)));
        self.clear = clear.then(may_delete);
        self.lines.clear();
        for text in headers.get_all(SET_COOKIE).iter().map(AsRef::as_ref) {
            let candidate = match scope {
                Ok(scope) => Candidate::from_line(text, self.url, scope, &jar.0.settings, op.now),
                Err(blocked) => Err(Refusal::Blocked(*blocked)),
            };
            let refused = |why| State::Done(Outcome::Refused(why));
            self.lines.push(Line { text, state: candidate.map_or_else(refused, State::Pending) });
        }
    }

    fn apply(
        &mut self,
        edition: &Edition,
        scope: &Scope<'_>,
        jar: &Jar,
        op: &mut Operation<'_>,
    ) -> Result<(), Stale> {
        op.mend_headers = self.lines.len() <= 2;
        let (access, policy) = (&scope.access, &jar.0.settings.policy);
        let writer = Writer { url: self.url, channel: access.channel, policy };
        let allowed =
            |cookie: Stored<'_>| policy.check_filter(self.url, || cookie.to_cookie()).is_ok();
        jar.0.table.edit(edition, scope.site, op, |site, op| {
            if let Some(Ok(names)) = &self.delete {
                site.remove_where(Cause::DeleteCookie, op, |cookie| {
                    names.delete(cookie, access) && allowed(cookie)
                });
            }
            for line in &mut self.lines {
                if let State::Pending(cookie) = &line.state {
                    let outcome = site.put(cookie, Some(writer), op);
                    line.state = State::Done(outcome.unwrap_or_else(Outcome::Refused));
                }
            }
            if let Some(Ok(())) = self.clear {
                site.remove_where(Cause::ClearSiteData, op, |cookie| {
                    clear_site_data::clears(cookie, access) && allowed(cookie)
                });
            }
        })
    }

    fn outcomes(&self) -> impl Iterator<Item = (&[u8], &Outcome)> {
        self.lines.iter().filter_map(|line| match &line.state {
            State::Done(outcome) => Some((parse::name_of(line.text), outcome)),
            State::Pending(_) => None,
        })
    }

    fn log(&self) {
        if !tracing::enabled!(tracing::Level::DEBUG) {
            return;
        }
        let host = self.url.host_str();
        match &self.delete {
            Some(Ok(_)) => tracing::debug!(host, "Delete-Cookie applied"),
            Some(Err(why)) => tracing::debug!(host, %why, "Delete-Cookie ignored"),
            None => {}
        }
        for (name, outcome) in self.outcomes() {
            tracing::debug!(host, name = %Quoted(name), %outcome, "Set-Cookie");
        }
        match &self.clear {
            Some(Ok(())) => tracing::debug!(host, "Clear-Site-Data applied"),
            Some(Err(why)) => tracing::debug!(host, %why, "Clear-Site-Data ignored"),
            None => {}
        }
    }

    fn report(&self, op: &Operation<'_>) -> Report {
        let line = |(name, outcome): (&[u8], &Outcome)| SetCookieLine {
            name: name.to_vec(),
            outcome: outcome.clone(),
        };
        Report {
            set_cookie: self.outcomes().map(line).collect(),
            delete_cookie: removed(&self.delete, Cause::DeleteCookie, op),
            clear_site_data: removed(&self.clear, Cause::ClearSiteData, op),
            evicted: op.recorded(Cause::Evicted),
        }
    }
}

fn removed<T>(
    header: &Option<Result<T, Ignored>>,
    cause: Cause,
    op: &Operation<'_>,
) -> Option<Result<Vec<Cookie>, Ignored>> {
    Some(header.as_ref()?.as_ref().map(|_| op.recorded(cause)).map_err(Ignored::clone))
}
