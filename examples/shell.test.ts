import { testScenarios } from './stock-linux.ts';

testScenarios({ kernel: '6.1' }, ({ needs }) => needs !== 'wire');
