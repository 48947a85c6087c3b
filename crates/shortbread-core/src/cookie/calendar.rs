//! Days of the Gregorian calendar, counted from 1970-01-01, for years from 1601 on.

/// In a year that is not a leap year. The last is the length of the year.
const DAYS_BEFORE_MONTH: [i32; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Date {
    pub(crate) year: i32,
    /// January is 0.
    pub(crate) month: usize,
    pub(crate) day: i32,
}

impl Date {
    pub(crate) fn from_days(days: i32) -> Date {
        // The guess is a few years late at most.
        let mut year = 1971 + days / 365;
        while first_day(year, 0) > days {
            year -= 1;
        }
        let month = (1..12).take_while(|&month| first_day(year, month) <= days).count();
        Date { year, month, day: days - first_day(year, month) + 1 }
    }

    /// `None` if the month has no such day.
    #[inline]
    pub(crate) fn to_days(self) -> Option<i32> {
        let days = first_day(self.year, self.month) + self.day - 1;
        (self.day >= 1 && days < first_day(self.year, self.month + 1)).then_some(days)
    }
}

#[inline]
fn first_day(year: i32, month: usize) -> i32 {
    let leap_days_through = |year: i32| year / 4 - year / 100 + year / 400;
    let last_february = if month < 2 { year - 1 } else { year };
    let leap_days = leap_days_through(last_february) - leap_days_through(1969);
    (year - 1970) * 365 + DAYS_BEFORE_MONTH[month] + leap_days
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_from_1601_to_9999_follows_the_one_before() {
        let mut next = -134_774;
        for year in 1601..=9999 {
            let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
            let lengths = [31, 28 + i32::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
            for (month, length) in lengths.into_iter().enumerate() {
                let date = |day| Date { year, month, day };
                assert_eq!([date(0).to_days(), date(length + 1).to_days()], [None, None]);
                for day in 1..=length {
                    assert_eq!(
                        (date(day).to_days(), Date::from_days(next)),
                        (Some(next), date(day))
                    );
                    next += 1;
                }
            }
        }
    }
}
