# gnuplot -c ratios.gnuplot DATA PICTURE, where compare.py --chart-data has written DATA.
set terminal svg size 800,340 font "sans,12" background "white"
set output ARG2
set ylabel "keys per CPU second, to memcached's"
set format y "%gx"
set yrange [0:*]
set xrange [-0.6:*]
set offsets 0, 0.6, 1, 0
set grid ytics
set xtics scale 0
set boxwidth 0.6
set style fill solid 0.5 noborder
set key top right
plot ARG1 using 0:2:xticlabels(1) with boxes linecolor "#3070b0" title "stillcached", \
     ARG1 using 0:2:3:4 with yerrorbars pointtype 0 linecolor "#203040" title "range", \
     ARG1 using 0:5 with points pointtype 13 linecolor "#c03020" title "target", \
     ARG1 using 0:6:(0.3) with xerrorbars pointtype 0 linewidth 2 linecolor "#606060" title "null server", \
     ARG1 using 0:7 with points pointtype 7 linecolor "#e09020" title "Valkey"
