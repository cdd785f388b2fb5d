//! Plots a column's values, over the error bands of the functions that NeaTS fitted to them.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;

use crate::file::FloeFile;
use crate::{Error, Result};
use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use plotters::prelude::*;

use super::{COLOURS, Canvas, Drawn, FONT, TITLE_FONT, save};
use crate::cli::terminal::escape;

/// More rows than this are drawn as this many strips, each with the least and greatest of its rows.
const STRIPS: u64 = 2200;
/// Rows read at a time.
const STEP: u64 = 1 << 17;
/// Values beyond this are left out, as NaN is: the axis could not span them.
const DRAWABLE: f64 = 1e300;

/// The least and greatest of some numbers.
#[derive(Clone, Copy)]
struct Span(f64, f64);

impl Span {
    fn include(span: &mut Option<Self>, value: f64) {
        if value.abs() <= DRAWABLE {
            *span = Some(span.map_or(Self(value, value), |Self(low, high)| Self(low.min(value), high.max(value))));
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Strip {
    row: f64,
    values: Option<Span>,
    band: Option<Span>,
    /// The kind and the first row of the strip's first NeaTS fragment.
    fragment: Option<(&'static str, usize)>,
}

/// Draws `rows` of the float column `name` to `path`.
pub fn column(file: &FloeFile, name: &str, rows: Range<u64>, path: &Path) -> Result<()> {
    let (column, field) = file.schema().column_with_name(name).ok_or_else(|| Error::NoSuchColumn(name.into()))?;
    if !field.data_type().is_numeric() {
        return Err(Error::InvalidArgument(format!(
            "column {name:?} is {}, and a plot needs numbers",
            field.data_type()
        )));
    }
    let rows = rows.start..rows.end.min(file.metadata().num_rows());
    if rows.is_empty() {
        return Err(Error::InvalidArgument(format!("there is nothing to draw: the file has {} rows", rows.end)));
    }
    let strips = strips(file, column, rows.clone())?;
    let title = format!("{}, rows {}..{}", escape(name).replace(['\u{fffe}', '\u{ffff}'], "?"), rows.start, rows.end);
    save(path, |canvas| draw(canvas, &title, rows, &strips))
}

fn strips(file: &FloeFile, column: usize, rows: Range<u64>) -> Result<Vec<Strip>> {
    let width = (rows.end - rows.start).div_ceil(STRIPS);
    let mut strips: Vec<Strip> =
        rows.clone().step_by(width as usize).map(|row| Strip { row: row as f64, ..Strip::default() }).collect();
    for start in rows.clone().step_by(STEP as usize) {
        let step = start..rows.end.min(start + STEP);
        let fragments = file.fragments(column, step.clone())?;
        let mut bands = fragments.iter().flat_map(|f| f.band.iter().map(move |band| (f, band))).peekable();
        let mut numbers = step.clone();
        for batch in file.reader().with_projection([column]).with_row_selection([step]).build()? {
            let values = cast(batch?.column(0), &DataType::Float64)?;
            for (value, row) in values.as_primitive::<Float64Type>().iter().zip(numbers.by_ref()) {
                let (Some(value), strip) = (value, &mut strips[((row - rows.start) / width) as usize]) else {
                    continue;
                };
                Span::include(&mut strip.values, value);
                if let Some((fragment, band)) = bands.next_if(|(fragment, _)| fragment.rows.contains(&(row as usize))) {
                    strip.fragment.get_or_insert((fragment.kind, fragment.rows.start));
                    [band.start(), band.end()].into_iter().for_each(|&edge| Span::include(&mut strip.band, edge));
                }
            }
        }
    }
    Ok(strips)
}

fn draw(canvas: &Canvas<'_>, title: &str, rows: Range<u64>, strips: &[Strip]) -> Drawn {
    let mut extent = None;
    for Span(low, high) in strips.iter().filter_map(|strip| strip.values) {
        [low, high].into_iter().for_each(|value| Span::include(&mut extent, value));
    }
    let Span(low, high) = extent.unwrap_or(Span(0.0, 1.0));
    let margin = ((high - low) * 0.15).max(low.abs() * 1e-9).max(1e-100);
    let (low, high) = (low - margin, high + margin);
    let half = (rows.end - rows.start).div_ceil(STRIPS) as f64 / 2.0;

    let mut chart = ChartBuilder::on(canvas)
        .caption(title, TITLE_FONT)
        .margin(20)
        .x_label_area_size(50)
        .y_label_area_size(80)
        .build_cartesian_2d(rows.start as f64 - half..rows.end as f64 - half, low..high)?;
    let label = |y: &f64| {
        if high.abs().max(low.abs()) < 1e9 && high - low > 1e-6 {
            format!("{}", (y * 1e9).round() / 1e9)
        } else {
            format!("{y:.3e}")
        }
    };
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).label_style(FONT).x_desc("row");
    mesh.x_label_formatter(&|x| format!("{x:.0}")).y_label_formatter(&label).draw()?;

    let kinds: BTreeSet<&str> = strips.iter().filter_map(|strip| Some(strip.fragment?.0)).collect();
    for (&kind, colour) in kinds.iter().zip(COLOURS.iter().cycle()) {
        let fragments = strips.chunk_by(|a, b| a.fragment == b.fragment);
        let outline = |strips: &[Strip]| {
            let bands: Vec<(f64, Span)> = strips.iter().filter_map(|strip| Some((strip.row, strip.band?))).collect();
            let ends = |end: Option<&(f64, Span)>, shift: f64| end.map(|&(row, band)| (row + shift, band));
            let bands =
                || ends(bands.first(), -half).into_iter().chain(bands.iter().copied()).chain(ends(bands.last(), half));
            let edge = bands().map(|(x, band)| (x, band.1)).chain(bands().rev().map(|(x, band)| (x, band.0)));
            Polygon::new(edge.map(|(x, y)| (x, y.clamp(low, high))).collect::<Vec<_>>(), colour.mix(0.5))
        };
        chart
            .draw_series(
                fragments.filter(|strips| strips[0].fragment.is_some_and(|(own, _)| own == kind)).map(outline),
            )?
            .label(kind)
            .legend(move |(x, y)| Rectangle::new([(x, y - 6), (x + 18, y + 6)], colour.mix(0.5).filled()));
    }
    for run in strips.split(|strip| strip.values.is_none()) {
        let points = run.iter().filter_map(|strip| Some((strip.row, strip.values?)));
        let mut points: Vec<_> = points.flat_map(|(row, span)| [(row, span.0), (row, span.1)]).collect();
        points.dedup();
        if let [alone] = points[..] {
            chart.draw_series([Circle::new(alone, 1, BLACK.filled())])?;
        }
        chart.draw_series(LineSeries::new(points, BLACK.mix(0.8)))?;
    }
    if !kinds.is_empty() {
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperRight).background_style(WHITE.mix(0.85)).label_font(FONT).draw()?;
    }
    Ok(())
}
