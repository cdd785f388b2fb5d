use super::*;
use crate::column::validity::Validity;

#[test]
fn it_agrees_with_a_vector_of_truths() {
    const LEN: usize = 4 * BLOCK + 700;
    let rng = &mut fastrand::Rng::with_seed(1);
    let (mut selection, mut truths) = (Selection::none(LEN), [false; LEN]);
    for _ in 0..1500 {
        let longest = [300, 3 * BLOCK][rng.usize(..2)];
        let runs = [0; 2].map(|_| rng.usize(..LEN)).map(|start| start..LEN.min(start + rng.usize(..longest)));
        let (other, step) = (Selection::of_runs(LEN, runs.clone()), rng.u8(..5));
        match step {
            0 => selection.intersect(&other),
            1 => selection.subtract(&other),
            2 => runs.iter().for_each(|run| selection.remove(run.clone())),
            3 => selection.unite(&other),
            _ => runs.iter().cloned().flatten().for_each(|row| selection.insert_bits(row - row % 7, 1 << (row % 7))),
        }
        for (row, truth) in truths.iter_mut().enumerate() {
            let theirs = runs.iter().any(|run| run.contains(&row));
            *truth =
                [*truth && theirs, *truth && !theirs, *truth && !theirs, *truth || theirs][usize::from(step).min(3)];
        }
        let (run, count) = (runs[0].clone(), |rows: Range<usize>| truths[rows].iter().filter(|&&truth| truth).count());
        assert!(selection.mask(0..LEN).iter().eq(truths));
        assert_eq!(selection.spans().into_iter().map(count).sum::<usize>(), count(0..LEN));
        let mut rows = Vec::new();
        selection.for_each(0..LEN, |row| rows.push(row));
        assert!(rows.iter().copied().eq((0..LEN).filter(|&row| truths[row])));
        assert_eq!((selection.total(), selection.is_empty()), (rows.len(), rows.is_empty()));
        assert_eq!(selection.extent(), rows.first().zip(rows.last()).map_or(0..0, |(first, last)| *first..last + 1));
        let ranked = Validity::new(Selection::of_mask(&selection.mask(0..LEN)));
        assert!(rows.iter().enumerate().all(|(rank, &row)| ranked.position(row) == rank && ranked.row(rank) == row));
        assert_eq!(ranked.position(LEN), rows.len());
        assert_eq!(selection.count(run.clone()), count(run.clone()));
        assert_eq!(selection.every(run.clone()), count(run.clone()) == run.len());
    }
}
