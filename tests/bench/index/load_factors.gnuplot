# gnuplot -c load_factors.gnuplot DATA PICTURE, where index_bench --load-factors has written DATA.
set terminal svg size 900,440 font "sans,12" background "white"
set output ARG2
set multiplot layout 2,3
set yrange [0:100]
set ytics 25
set format y "%g%%"
set xtics 4
set grid
set key bottom right samplen -1
do for [engine = 0:5] {
  set xlabel (engine >= 3 ? "million keys" : " ")
  plot ARG1 index engine using ($1 / 1e6):($2 * 100) with lines linewidth 1.5 title columnheader(1)
}
