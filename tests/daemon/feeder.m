function mpc = feeder
% A made-up 20 kV feeder whose far end starts too low. MATPOWER's format loads fastest.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	20	1	1.05	0.95;
	2	1	0.5	0.2	0	0	1	1	0	20	1	1.05	0.95;
	3	1	1.5	0.6	0	0	1	1	0	20	1	1.05	0.95;
	4	1	1.5	0.6	0	0	1	1	0	20	1	1.05	0.95;
	5	1	1.5	0.6	0	0	1	1	0	20	1	1.05	0.95;
];
mpc.gen = [
	1	0	0	100	-100	1	10	1	100	0;
];
mpc.branch = [
	1	2	0.002	0.04	0	0	0	0	0	0	1	-360	360;
	2	3	0.05	0.06	0	0	0	0	0	0	1	-360	360;
	3	4	0.05	0.06	0	0	0	0	0	0	1	-360	360;
	4	5	0.05	0.06	0	0	0	0	0	0	1	-360	360;
];
