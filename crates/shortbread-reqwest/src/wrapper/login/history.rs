//! How the last login went, and so whether another may be attempted.

use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::wrapper::hop::with_source;
use crate::wrapper::redirect::BoxError;

/// How long no login is attempted after one that is not known to have worked.
const PAUSE: Duration = Duration::from_secs(30);
/// This many interrupted logins in a row are a failure, since each may have sent a wrong password.
const MAX_INTERRUPTIONS: u32 = 3;

#[derive(Default)]
pub(super) struct History {
    /// How many times the closure has returned. It is also the number of the last login.
    finished: u64,
    interruptions: u32,
    status: Status,
}

#[derive(Default)]
enum Status {
    /// There has been no login, or the last one worked.
    #[default]
    Ready,
    /// The closure succeeded, but many servers answer a wrong password with 200.
    Unconfirmed {
        since: Instant,
    },
    Failed {
        since: Instant,
        failure: LoginFailed,
    },
}

/// What a request does about its refusal.
pub(super) enum Step {
    LogIn,
    TryAgain { login: u64 },
    Fail(LoginFailed),
}

impl History {
    pub(super) fn finished(&self) -> u64 {
        self.finished
    }

    /// `logins_before` is what [`History::finished`] returned when the request was sent.
    pub(super) fn next_step(&self, logins_before: u64) -> Step {
        let had_old_cookies = logins_before < self.finished;
        let try_again = Step::TryAgain { login: self.finished };
        match &self.status {
            // The page that was refused twice may be one that this user can never see.
            Status::Failed { failure: LoginFailed(Cause::StillLoggedOut), .. }
                if had_old_cookies =>
            {
                try_again
            }
            Status::Failed { since, failure } if since.elapsed() < PAUSE => {
                Step::Fail(failure.clone())
            }
            Status::Failed { .. } => Step::LogIn,
            Status::Unconfirmed { since } if since.elapsed() < PAUSE => try_again,
            Status::Ready | Status::Unconfirmed { .. } if had_old_cookies => try_again,
            Status::Ready | Status::Unconfirmed { .. } => Step::LogIn,
        }
    }

    /// Records what the closure returned, and returns the login's number.
    pub(super) fn finish(&mut self, result: Result<(), BoxError>) -> Result<u64, LoginFailed> {
        self.finished += 1;
        self.interruptions = 0;
        if let Err(error) = result {
            return Err(self.fail(Cause::Closure(error.into())));
        }
        self.status = Status::Unconfirmed { since: Instant::now() };
        Ok(self.finished)
    }

    pub(super) fn interrupt(&mut self) {
        self.interruptions = self.interruptions.saturating_add(1);
        if self.interruptions >= MAX_INTERRUPTIONS {
            self.fail(Cause::Interrupted);
        }
    }

    /// Records that a second try after this login was not refused.
    pub(super) fn confirm(&mut self, login: u64) {
        if login == self.finished && matches!(self.status, Status::Unconfirmed { .. }) {
            self.status = Status::Ready;
        }
    }

    /// Records that a second try after this login was refused.
    pub(super) fn refute(&mut self, login: u64) -> LoginFailed {
        if login == self.finished && !matches!(self.status, Status::Failed { .. }) {
            return self.fail(Cause::StillLoggedOut);
        }
        LoginFailed(Cause::StillLoggedOut)
    }

    fn fail(&mut self, cause: Cause) -> LoginFailed {
        let failure = LoginFailed(cause);
        self.status = Status::Failed { since: Instant::now(), failure: failure.clone() };
        failure
    }
}

/// The error for a request that was logged out, when [the login](crate::ClientOptions::login) failed.
///
/// If the login's closure returned an error, that is the source. Find a `LoginFailed` in the same
/// way as a [`TooManyRedirects`](crate::TooManyRedirects).
#[derive(Clone, Debug)]
pub struct LoginFailed(Cause);

#[derive(Clone, Debug)]
enum Cause {
    Closure(Arc<dyn Error + Send + Sync>),
    StillLoggedOut,
    Interrupted,
}

impl LoginFailed {
    pub(super) fn into_error(self) -> reqwest_middleware::Error {
        let message = match &self.0 {
            Cause::Closure(error) => format!("the login failed: {error}"),
            Cause::StillLoggedOut => "the login failed: the request was still logged out after \
                it; check the user name, the password and the form's other fields"
                .into(),
            Cause::Interrupted => format!(
                "the login failed: it was interrupted {MAX_INTERRUPTIONS} times in a row, by a \
                 request that timed out or was dropped, or by a panic"
            ),
        };
        with_source(message, self)
    }
}

impl fmt::Display for LoginFailed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "after a failed login, no other is attempted for {} seconds", PAUSE.as_secs())
    }
}

impl Error for LoginFailed {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.0 {
            Cause::Closure(error) => Some(&**error),
            Cause::StillLoggedOut | Cause::Interrupted => None,
        }
    }
}
