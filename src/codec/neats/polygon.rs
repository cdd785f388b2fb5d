//! O'Rourke's algorithm: the polygon of all `(m, b)` with `low <= m * t + b <= high` at every `t` so far.
//!
//! The polygon is kept in its dual form. Its two extreme vertices are the steepest and the flattest line that pass
//! through every range, and its edges are the convex hulls of the ranges' ends.

/// The range through which the line must pass at one data point.
#[derive(Clone, Copy, Debug)]
pub(super) struct Constraint {
    pub t: f64,
    pub low: f64,
    pub high: f64,
}

/// A point of the polygon.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Solution {
    pub slope: f64,
    pub intercept: f64,
}

#[derive(Clone, Copy, Default)]
struct Point {
    t: f64,
    y: f64,
}

impl Point {
    #[inline(always)]
    fn mirrored(self) -> Self {
        Self { y: -self.y, ..self }
    }
}

#[derive(Clone, Copy, Default)]
struct Line {
    from: Point,
    run: f64,
    rise: f64,
}

impl Line {
    #[inline(always)]
    fn through(from: Point, to: Point) -> Self {
        Self { from, run: to.t - from.t, rise: to.y - from.y }
    }

    /// Positive if `point` is above the line, and negative if it is below.
    #[inline(always)]
    fn side(self, point: Point) -> f64 {
        (point.y - self.from.y) * self.run - (point.t - self.from.t) * self.rise
    }

    fn solution(self) -> Solution {
        let slope = self.rise / self.run;
        Solution { slope, intercept: self.from.y - slope * self.from.t }
    }
}

/// The upper convex hull of the ranges' low ends, from the point on which the steepest line rests.
#[derive(Default)]
struct Hull {
    points: Vec<Point>,
    first: usize,
}

impl Hull {
    #[inline(always)]
    fn restart(&mut self, points: [Point; 2]) {
        self.points.clear();
        self.points.extend(points);
        self.first = 0;
    }

    /// The steepest line through `high` that clears the hull. No later line rests on the points before its foot.
    #[inline(always)]
    fn tangent(&mut self, high: Point) -> Line {
        let mut line = Line::through(self.points[self.first], high);
        while let Some(&next) = self.points.get(self.first + 1).filter(|&&next| line.side(next) >= 0.0) {
            self.first += 1;
            line = Line::through(next, high);
        }
        line
    }

    #[inline(always)]
    fn push(&mut self, low: Point) {
        while let [.., before, last] = self.points[self.first..]
            && Line::through(before, low).side(last) <= 0.0
        {
            self.points.pop();
        }
        self.points.push(low);
    }
}

/// Scratch space for [`Polygon::shrink`].
#[derive(Default)]
pub(super) struct Polygon {
    floor: Hull,
    /// The hull of the ranges' high ends, mirrored vertically so that the same code serves both hulls.
    ceiling: Hull,
}

/// The feasible region: the polygon just before a constraint would make it empty.
pub(super) struct Feasible {
    /// The number of constraints that the region meets.
    pub len: usize,
    steepest: Line,
    /// The flattest line, mirrored vertically.
    flattest: Line,
}

impl Feasible {
    /// A point well inside, so that rounding it is least likely to break a constraint.
    pub fn centre(&self) -> Solution {
        if self.len == 0 {
            return Solution::default();
        }
        let (a, b) = (self.steepest.solution(), self.flattest.solution());
        Solution { slope: (a.slope - b.slope) / 2.0, intercept: (a.intercept - b.intercept) / 2.0 }
    }
}

impl Polygon {
    /// Takes constraints, whose `t` increases, for as long as some line meets them all. Each takes amortised constant
    /// time.
    #[inline(always)]
    pub fn shrink(&mut self, mut next: impl FnMut(usize) -> Option<Constraint>) -> Feasible {
        let ends = |Constraint { t, low, high }| (Point { t, y: low }, Point { t, y: high });
        let level = |from| Line { from, run: 1.0, rise: 0.0 };
        let Some((first_low, first_high)) = next(0).map(ends) else {
            return Feasible { len: 0, steepest: Line::default(), flattest: Line::default() };
        };
        let Some((low, high)) = next(1).map(ends) else {
            return Feasible { len: 1, steepest: level(first_low), flattest: level(first_high.mirrored()) };
        };
        self.floor.restart([first_low, low]);
        self.ceiling.restart([first_high.mirrored(), high.mirrored()]);
        let mut steepest = Line::through(first_low, high);
        let mut flattest = Line::through(first_high.mirrored(), low.mirrored());
        let mut len = 2;
        while let Some((low, high)) = next(len).map(ends) {
            if steepest.side(low) > 0.0 || flattest.side(high.mirrored()) > 0.0 {
                break;
            }
            let cuts_steepest = steepest.side(high) < 0.0;
            if cuts_steepest {
                steepest = self.floor.tangent(high);
            }
            if flattest.side(low.mirrored()) < 0.0 {
                flattest = self.ceiling.tangent(low.mirrored());
                self.floor.push(low);
            }
            if cuts_steepest {
                self.ceiling.push(high.mirrored());
            }
            len += 1;
        }
        Feasible { len, steepest, flattest }
    }
}
